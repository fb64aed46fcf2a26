"""The threads that help a caller with its tasks.

A fit hands out tasks of a few milliseconds hundreds of times, and starting or waking a thread takes
a good part of that. So helpers stay until the job ends, and the caller works beside them.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial
from typing import Generic, TypeVar

from quantfield.holding import Shared
from quantfield.threads import abandoned, run_serially

Result = TypeVar("Result")


# By process, as a forked one has none of its parent's threads, and by their number.
_Pools = dict[tuple[int, int], ThreadPoolExecutor]


def _dismiss(pools: _Pools) -> None:
    for (process, _), pool in pools.items():
        if process == os.getpid():
            pool.shutdown()


#: Keeps any helpers that are started until this, and all that overlap it, end.
standing_by = Shared[_Pools](dict, _dismiss).held


class _Offer(Generic[Result]):
    """A task for a helper, which the caller may take back until one starts on it."""

    def __init__(self, pool: ThreadPoolExecutor, work: Callable[[], Result]) -> None:
        self._work = work
        try:
            self.future = pool.submit(work)
        except RuntimeError:  # No thread can be started, or the main one has ended.
            self.future = Future()

    def take_back(self) -> bool:
        """Do it here if nobody has begun. An error waits for its turn, but not an interruption."""
        if not self.future.cancel():
            return False
        own: Future[Result] = Future()
        try:
            own.set_result(self._work())
        except Exception as error:
            own.set_exception(error)
        self.future = own
        return True


def share_out(tasks: Iterable[Callable[[], Result]], threads: int) -> Iterator[Result]:
    """Yield each task's result in order, using so many threads, the caller's included."""
    ended = threading.Event()
    offers: deque[_Offer[Result]] = deque()

    def run(task: Callable[[], Result]) -> Result:
        abandoned.set(ended)
        return run_serially(task)

    def first_result() -> Result:
        while not offers[0].future.done() and any(offer.take_back() for offer in offers):
            pass
        result = offers[0].future.result()
        offers.popleft()
        return result

    with standing_by() as pools:
        if (pool := pools.get(key := (os.getpid(), threads))) is None:
            pool = pools.setdefault(key, ThreadPoolExecutor(threads - 1, "quantfield"))
        try:
            for task in tasks:
                offers.append(_Offer(pool, partial(copy_context().run, run, task)))
                if len(offers) > 2 * threads:
                    yield first_result()
            while offers:
                yield first_result()
        finally:
            ended.set()
            wait([offer.future for offer in offers if not offer.future.cancel()])
