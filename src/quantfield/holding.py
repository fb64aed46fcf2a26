"""Process-wide things, such as a pool of threads, that overlapping jobs hold together."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Shared(Generic[Value]):
    """Made for the first job that holds it, and released after the last.

    Holders are named and not counted, so that neither Ctrl-C nor a fork can leave one behind.
    """

    def __init__(self, make: Callable[[], Value], release: Callable[[Value], object]) -> None:
        self._make, self._release = make, release
        self._lock = threading.Lock()
        self._holders: set[tuple[int, object]] = set()
        self._made: list[Value] = []
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_other_threads)

    @contextmanager
    def held(self) -> Iterator[Value]:
        """Yield the value, which lasts at least until this ends."""
        holder = (threading.get_ident(), object())
        try:
            self._holders.add(holder)
            with self._lock:
                if not self._made:
                    self._made.append(self._make())
                (value,) = self._made
            yield value
        finally:
            self._holders.discard(holder)
            if not self._holders:
                with self._lock:
                    if self._made and not self._holders:
                        self._release(self._made.pop())

    def _forget_other_threads(self) -> None:
        self._lock = threading.Lock()
        self._holders = {holder for holder in self._holders if holder[0] == threading.get_ident()}
