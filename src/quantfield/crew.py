"""The threads that help a caller with its tasks.

A fit hands out tasks of a few milliseconds hundreds of times, and starting or waking a thread takes
a good part of that. So helpers stay until the job ends, and the caller works beside them.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import Generic, TypeVar

from quantfield.threads import abandoned, run_serially

Result = TypeVar("Result")


class _Crew:
    """A pool for each number of helpers, kept for as long as any job `holds` it."""

    def __init__(self) -> None:
        self.lock, self.holds = threading.Lock(), 0
        self.pools: dict[int, ThreadPoolExecutor] = {}

    def pool(self, helpers: int) -> ThreadPoolExecutor:
        with self.lock:
            if helpers not in self.pools:
                self.pools[helpers] = ThreadPoolExecutor(helpers, thread_name_prefix="quantfield")
            return self.pools[helpers]

    def forget_threads(self) -> None:
        """A forked process has none of its parent's."""
        self.lock, self.pools = threading.Lock(), {}


_crew = _Crew()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_crew.forget_threads)


@contextmanager
def standing_by() -> Iterator[None]:
    """Keep any helpers that are started until this, and all that overlap it, end."""
    with _crew.lock:
        _crew.holds += 1
    try:
        yield
    finally:
        ended: dict[int, ThreadPoolExecutor] = {}
        with _crew.lock:
            _crew.holds -= 1
            if not _crew.holds:
                ended, _crew.pools = _crew.pools, ended
        for pool in ended.values():
            pool.shutdown()


class _Offer(Generic[Result]):
    """A task for a helper, which the caller may take back until one starts on it."""

    def __init__(self, pool: ThreadPoolExecutor, work: Callable[[], Result]) -> None:
        self._work = work
        self.future = pool.submit(work)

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

    with standing_by():
        pool = _crew.pool(threads - 1)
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
