"""Threads for work on arrays that are too large to send elsewhere, whatever joblib's backend."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import joblib
import numpy as np
from numpy.typing import NDArray

from linkcr._mcmc.sampling import Progress
from linkcr._utils.validation import check_jobs

Task = TypeVar("Task")
Result = TypeVar("Result")

_LEAST_RECORDS = 3000
_POLL_SECONDS = 0.1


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
    pool = ThreadPoolExecutor(threads)
    try:
        with Progress.silent() as progress:

            def check() -> None:
                progress.advance(0)

            if min(threads, len(tasks)) <= 1:
                return [work(task, check) for task in tasks]
            futures = [pool.submit(work, task, check) for task in tasks]
            pending = set(futures)
            while pending:
                check()  # only this thread is told of an interruption
                done, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
            return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
