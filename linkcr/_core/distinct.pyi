import numpy as np
from numpy.typing import NDArray

def number_strings(cells: NDArray[np.object_], codes: NDArray[np.int32], firsts: NDArray[np.int32]) -> int: ...
