from typing import Any

class Metric:
    def __init__(self, function: Any, counts_edits: bool) -> None: ...
