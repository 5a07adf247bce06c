"""Threads for work on arrays that are too large to send elsewhere, whatever joblib's backend."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import joblib
import numpy as np
from numpy.typing import NDArray

from linkcr._mcmc.sampling import check_stop, run_in_pool
from linkcr._utils.validation import check_jobs

Task = TypeVar("Task")
Result = TypeVar("Result")

_LEAST_RECORDS = 3000


def count_threads(n_jobs: Any, n_records: int) -> int:
    """What `n_jobs` means on this machine alone. Few records are not worth a second thread."""
    check_jobs(n_jobs)
    if n_records < _LEAST_RECORDS:
        return 1
    cores, wanted = joblib.cpu_count(), joblib.effective_n_jobs(None) if n_jobs is None else int(n_jobs)
    return max(min(wanted if wanted > 0 else cores + 1 + wanted, cores), 1)


def dot(one: NDArray[Any], other: NDArray[Any]) -> Any:
    """The sum of products along the last axis. `@` would wake the threads of BLAS, which then spin on our cores."""
    return np.einsum("...i,...i->...", one, other)


def in_threads(work: Callable[[Task, Callable[[], None]], Result], tasks: Sequence[Task], threads: int) -> list[Result]:
    """The results of ``work(task, check)``, in the order of `tasks`.

    Long work calls `check` now and then, which raises once the run is interrupted or another task has failed.
    """
    return run_in_pool(lambda task: work(task, check_stop), tasks, threads)
