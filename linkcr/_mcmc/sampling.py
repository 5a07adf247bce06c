"""What every sampler shares: seeds, parallel chains, progress and convergence diagnostics."""

import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from joblib.parallel import get_active_backend
from numpy.typing import NDArray
from tqdm.auto import tqdm

from linkcr._mcmc.convergence import r_hat_and_ess
from linkcr._mcmc.remote import run_remotely
from linkcr._utils.validation import check_integer, check_jobs

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_R_HAT = 1.05
_QUIET_SECONDS = 2.0
_TRACES_AT_ONCE = 64
_POLL_SECONDS = 0.1  # Windows delivers Ctrl-C only between waits
_TRIAL_SECONDS, _LONG_SECONDS = 10, 60  # after the first, work that needs over the second says so


def seed_sequence(random_state: Any) -> np.random.SeedSequence:
    """The root from which one child is spawned for each chain or stratum."""
    if isinstance(random_state, np.random.SeedSequence):
        # A copy, because spawning would change the caller's object and so the next fit.
        return np.random.SeedSequence(random_state.entropy, spawn_key=random_state.spawn_key)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    return np.random.SeedSequence(None if random_state is None else check_integer("random_state", random_state, 0))


@dataclass
class _Stop:
    """Ctrl-C reaches the main thread alone. This tells its workers, however deep their own work is nested."""

    parent: "_Stop | None" = None
    ended: bool = False

    @property
    def requested(self) -> bool:
        return self.ended or (self.parent is not None and self.parent.requested)


_worker = threading.local()


def _work_until(stop: _Stop, work: Callable[[Task], Result], task: Task) -> Result:
    outer, _worker.stop = getattr(_worker, "stop", _Stop()), stop
    try:
        return work(task)
    finally:
        _worker.stop = outer


def check_stop() -> None:
    """In a worker, raise if the run was interrupted or another task has failed."""
    if getattr(_worker, "stop", _Stop()).requested:
        raise InterruptedError("the run was stopped")


def run_in_pool(work: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> list[Result]:
    """Results in the order of `tasks`, from threads of this process. joblib's would be polled, at 10 ms a call."""
    if min(threads, len(tasks)) <= 1:
        return list(map(work, tasks))
    stop, pool = _Stop(getattr(_worker, "stop", None)), ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(copy_context().run, _work_until, stop, work, task) for task in tasks]  # for warnings
        pending = set(futures)
        while pending:
            done, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
        return [future.result() for future in futures]
    finally:
        stop.ended = True
        pool.shutdown(cancel_futures=True)


class Progress:
    """A bar that workers advance, and through which they learn that the run was interrupted.

    With `verbose=None` it appears on a terminal or in a notebook once the work has proved long. Unless
    `verbose` is False, long work also writes one line with an estimate of its time, which reaches a log too. `most` is
    what the total may be extended to.
    """

    def __init__(self, label: str, total: int | None, verbose: bool | None, most: int | None = None) -> None:
        self._label, self._total, self._most, self._done = label, total or 0, most or 0, 0
        self._began = monotonic() if total and verbose is not False else None
        self._stopped = False
        self._lock = threading.Lock()
        self._bar = tqdm(
            desc=label,
            total=total,
            leave=False,
            disable=None if verbose is None else not verbose,
            delay=_QUIET_SECONDS if verbose is None else 0,
        )

    @classmethod
    def silent(cls) -> "Progress":
        """One that shows nothing, for work that only needs to learn of an interruption."""
        return cls("", None, verbose=False)

    def advance(self, steps: int = 1) -> None:
        check_stop()
        if self._stopped:
            raise InterruptedError("the run was stopped")
        with self._lock:
            self._bar.update(steps)
            self._done += steps
            if self._began is not None and self._done and (spent := monotonic() - self._began) > _TRIAL_SECONDS:
                self._forecast(spent / self._done)

    def _forecast(self, seconds_a_step: float) -> None:
        least, most = ((end - self._done) * seconds_a_step for end in (self._total, self._most))
        if max(least, most / 4) > _LONG_SECONDS:  # chains seldom run to their limit
            limit = f", and up to {_duration(most)} if the chains are slow to agree" if most > 1.5 * least else ""
            tqdm.write(f"linkcr: {self._label} will take about {_duration(least)} more{limit}.", file=sys.stderr)
            self._began = None

    def extend(self, steps: int) -> None:
        self._total += steps
        self._bar.total += steps

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopped = True
        self._bar.close()

    def __reduce__(self) -> tuple[Callable[[], "Progress"], tuple[()]]:
        """A worker in another process gets a silent bar."""
        return Progress.silent, ()


def _duration(seconds: float) -> str:
    minutes = max(round(seconds / 60), 1)
    return f"{minutes} minute{'s' * (minutes > 1)}" if minutes < 120 else f"{minutes / 60:,.0f} hours"


def run_parallel(work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None) -> list[Result]:
    """Results in the order of `tasks`. Threads are the default, since the kernels release the GIL.

    The user's joblib backend may run the work in other processes, and more than once. So it must return all that it
    finds, and everything that it refers to must pickle.
    """
    return run_sharing(None, lambda _, task: work(task), tasks, n_jobs)


def run_sharing(
    shared: Shared, work: Callable[[Shared, Task], Result], tasks: Sequence[Task], n_jobs: int | None
) -> list[Result]:
    """As `run_parallel`, for work that reads one large object, which is sent to a cluster once for all calls.

    The object must not change, and must be hashable and allow weak references.
    """
    check_jobs(n_jobs)
    if len(tasks) <= 1 or n_jobs == 1:  # Dask's backend would disregard n_jobs
        return [work(shared, task) for task in tasks]
    backend, configured_jobs = get_active_backend(prefer="threads")
    if not getattr(backend, "supports_sharedmem", False):
        return run_remotely(shared, work, tasks, n_jobs, getattr(backend, "client", None))
    return run_in_pool(partial(work, shared), tasks, backend.effective_n_jobs(n_jobs or configured_jobs or 1))


def diagnose(traces: Mapping[str, NDArray[Any]]) -> pd.DataFrame:
    """Mean, sd, rank-normalised R-hat and bulk effective size of traces of one shape (chains, draws).

    A trace that never varies has nothing to disagree on: R-hat is 1 and every draw counts. With fewer than four
    draws a chain, both are NaN. A single chain is judged by its two halves.
    """
    names, rows = list(traces), [np.empty((0, 4))]
    for first in range(0, len(names), _TRACES_AT_ONCE):
        batch = np.array([traces[name] for name in names[first : first + _TRACES_AT_ONCE]], float)
        rows.append(np.column_stack([batch.mean(axis=(1, 2)), batch.std(axis=(1, 2)), *r_hat_and_ess(batch)]))
    return pd.DataFrame(np.concatenate(rows), names, ["mean", "sd", "r_hat", "ess"])
