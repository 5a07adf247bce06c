import numpy as np
from numpy.typing import NDArray

def replay(labels: NDArray[np.int32], record: NDArray[np.int32], label: NDArray[np.int32]) -> None: ...
def first_members(labels: NDArray[np.int32]) -> NDArray[np.int32]: ...
def pair_events(
    first_draw: NDArray[np.int32],
    start: NDArray[np.int64],
    record: NDArray[np.int32],
    label: NDArray[np.int32],
    out: NDArray[np.int32],
) -> int: ...
def agglomerate(
    left: NDArray[np.int32],
    right: NDArray[np.int32],
    start: NDArray[np.int64],
    neighbour: NDArray[np.int32],
    probability: NDArray[np.float64],
    exclusive: NDArray[np.int64],
    threshold: float,
) -> NDArray[np.int32]: ...
def cluster_spells(
    first_draw: NDArray[np.int32],
    start: NDArray[np.int64],
    record: NDArray[np.int32],
    label: NDArray[np.int32],
    key: NDArray[np.int64],
) -> NDArray[np.int64]: ...
def count_agreement(
    first_draw: NDArray[np.int32],
    start: NDArray[np.int64],
    record: NDArray[np.int32],
    label: NDArray[np.int32],
    key: NDArray[np.int64],
    wanted: NDArray[np.int64],
) -> NDArray[np.int32]: ...
def share_out(
    first_draw: NDArray[np.int32],
    ends: NDArray[np.int64],
    record: NDArray[np.int32],
    label: NDArray[np.int32],
    place: NDArray[np.int32],
    source: NDArray[np.int32],
    wanted: NDArray[np.int32],
    per_list: NDArray[np.float64],
    per_person: float,
) -> tuple[NDArray[np.int32], NDArray[np.float32]]: ...
