"""Running tasks in other processes, such as the workers of a Dask cluster, as if they ran in this one."""

import contextlib
import pickle
import threading
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from joblib import Parallel, delayed, parallel_config, wrap_non_picklable_objects

from linkcr._utils.warnings import collected_warnings, warn

_on_cluster: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # the future of each shared object, for its lifetime


class _Parcel:
    """An object as bytes, unpacked once in each process.

    joblib would hand a bare array to a single Dask worker, with which it could be lost. And a task that is repeated
    after a loss must not see what the first attempt did to its arguments.
    """

    def __init__(self, packed: bytes) -> None:
        self._packed, self._opened, self._lock = packed, list[Any](), threading.Lock()

    def open(self) -> Any:
        with self._lock:
            if not self._opened:
                self._opened.append(pickle.loads(self._packed))
        return self._opened[0]

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return _Parcel, (self._packed,)


def run_remotely(
    shared: Any, work: Callable[[Any, Any], Any], tasks: Sequence[Any], n_jobs: int | None, client: Any
) -> list[Any]:
    """`client` is the Dask client of joblib's backend, or None if that is another kind."""
    with contextlib.ExitStack() as stack:
        if client is not None:
            import dask

            # Dask's advice is to scatter large data, but it cannot recover scattered data when a worker dies.
            stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}))
        common = _send_once(shared, client), _send(work, client)
        outcomes = Parallel(n_jobs=n_jobs)(delayed(_run_task)(*common, _pack(task)) for task in tasks)
    for message in dict.fromkeys(message for _, messages in outcomes for message in messages):
        warn(message)
    return [result for result, _ in outcomes]


def _run_task(shared: Any, work: Any, task: bytes) -> tuple[Any, list[str]]:
    # A future arrives as itself when the cluster has one thread left, for joblib then keeps the tasks at home.
    shared, work = (sent if isinstance(sent, _Parcel) else sent.result() for sent in (shared, work))
    with parallel_config(backend="sequential"), collected_warnings(hold=True) as messages:
        return work.open()(shared.open(), pickle.loads(task)), messages


def _pack(value: Any) -> bytes:
    return pickle.dumps(wrap_non_picklable_objects(value, keep_wrapper=False))


def _send(value: Any, client: Any) -> Any:
    """The scheduler keeps what is submitted, and so can give it to any worker at any time."""
    return _Parcel(_pack(value)) if client is None else client.submit(_Parcel, _pack(value), pure=False)


def _send_once(value: Any, client: Any) -> Any:
    if client is None or value is None:
        return _send(value, client)
    if value not in _on_cluster or _on_cluster[value].client is not client:
        _on_cluster[value] = _send(value, client)
    return _on_cluster[value]
