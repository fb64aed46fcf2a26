"""One way to run tasks: on this process's threads, or on a Dask client's workers."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from quantfield.cluster import check_client
from quantfield.crew import share_out, standing_by
from quantfield.errors import collect_notices, notify
from quantfield.holding import Shared
from quantfield.threads import run_serially, stop_if_abandoned, thread_count
from quantfield.wording import keep_wording

Task = TypeVar("Task")
Result = TypeVar("Result")


def spans(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into slices. They ignore the thread count, so results do too."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def map_tasks(
    function: Callable[..., Result],
    tasks: Iterable[Task],
    shared: Any = None,
    client: Any = None,
) -> Iterator[Result]:
    """Yield ``function(task)``, or ``function(shared, task)``, for each task in order.

    Only a few tasks run ahead of the consumer, so memory stays bounded. A task's own calls run
    serially. With a client, `function` must be importable, and `shared` is sent only once; pass
    the result of `share` to keep it on the workers between calls.
    """
    if client is not None:
        return _map_on_workers(function, tasks, shared, client)
    arguments = () if shared is None else (shared,)
    return _map_on_threads(function, tasks, arguments)


def share(value: Any, client: Any) -> Any:
    """Place a value on the workers. The scheduler keeps a copy, so it outlives any of them."""
    if client is None or (hasattr(value, "key") and hasattr(value, "client")):
        return value
    check_client(client)
    return client.submit(_Parcel(value).open, pure=False)


class _Parcel:
    """Hides a value from Dask, which would otherwise search and rebuild its containers."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def open(self) -> Any:
        return self.value


@cache
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _give_up_blas_control() -> None:
    """From threadpoolctl 3.8, the first thread to set a limit shuts out the others till then."""
    for library in _blas_controller().lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


def _limit_blas() -> Any:
    limit = _blas_controller().limit(limits=1, user_api="blas")
    _give_up_blas_control()
    return limit


def _free_blas(limit: Any) -> None:
    limit.restore_original_limits()
    _give_up_blas_control()


_blas_limit = Shared(_limit_blas, _free_blas)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, and keep our own threads ready in place of its others."""
    with _blas_limit.held(), standing_by():
        yield


def _map_on_threads(
    function: Callable[..., Result], tasks: Iterable[Task], arguments: tuple[Any, ...]
) -> Iterator[Result]:
    threads = thread_count()
    with serial_blas():
        if threads == 1 or (isinstance(tasks, list | tuple | range) and len(tasks) <= 1):
            for task in tasks:
                stop_if_abandoned()
                yield function(*arguments, task)
        else:
            yield from share_out((partial(function, *arguments, task) for task in tasks), threads)


def _run_remotely(job: _Parcel, *shared: Any) -> tuple[Any, list[str]]:
    function, task = job.open()
    with collect_notices(quiet=True) as notices, serial_blas():
        return run_serially(function, *shared, task), notices


def _map_on_workers(
    function: Callable[..., Result], tasks: Iterable[Task], shared: Any, client: Any
) -> Iterator[Result]:
    check_client(client)
    arguments = () if shared is None else (share(shared, client),)
    worded = keep_wording(function)
    submitted = (
        client.submit(_run_remotely, _Parcel((worded, task)), *arguments, pure=False)
        for task in tasks
    )
    ahead = 2 * max(sum(client.nthreads().values()), 1)
    for result, notices in _in_order(submitted, ahead):
        for text in notices:
            notify(text)
        yield result


def _in_order(futures: Iterator[Any], ahead: int) -> Iterator[Any]:
    pending: deque[Any] = deque()
    try:
        for future in futures:
            pending.append(future)
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
