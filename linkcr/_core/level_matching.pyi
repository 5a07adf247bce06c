from typing import Any

import numpy as np

from linkcr._core.matching import Matching

class LevelMatching(Matching):
    def __init__(self, frame: Any, generator: np.random.Generator, levels: Any) -> None: ...
