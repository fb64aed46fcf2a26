"""Stopping while a loop compiles.

Python runs a signal's handler wherever it happens to be. While compiling, that is often a callback
from LLVM or a finaliser, which drops the exception, and the run goes on. So signals are held, and
handled between numba's passes.
"""

import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from quantfield.threads import stop_if_abandoned

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM")
_this_thread = threading.local()


class _Compilation:
    """Holds the signals that have handlers in Python, if this is the thread that gets them."""

    def __init__(self, stack: ExitStack) -> None:
        self._handlers: dict[int, Callable[..., Any]] = {}
        self._held: list[int] = []
        stack.callback(self.handle_signals)
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                if callable(handler := signal.getsignal(number)):
                    self._handlers[number] = handler
                    stack.callback(signal.signal, number, handler)
                    signal.signal(number, lambda number, _: self._held.append(number))

    def handle_signals(self) -> None:
        while self._held:
            number = self._held.pop(0)
            self._handlers[number](number, None)

    def stop_if_asked(self) -> None:
        self.handle_signals()
        stop_if_abandoned()


class _BetweenPasses(event.Listener):
    def on_start(self, _: Any) -> None:
        if (compilation := getattr(_this_thread, "compilation", None)) is not None:
            compilation.stop_if_asked()

    def on_end(self, _: Any) -> None:
        """Nothing: a pass may be ending because of an error."""


event.register("numba:run_pass", _BetweenPasses())


def interruptible(compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A loop's `compile` method, made to stop on request."""

    def compile_until_stopped(signature: Any) -> Any:
        if getattr(_this_thread, "compilation", None) is not None:
            return compile_for(signature)
        with ExitStack() as stack:
            stack.callback(setattr, _this_thread, "compilation", None)
            compilation = _this_thread.compilation = _Compilation(stack)
            # Another thread may be compiling, and this one runs no pass until that is done.
            while not global_compiler_lock._lock.acquire(timeout=0.05):
                compilation.stop_if_asked()
            stack.callback(global_compiler_lock._lock.release)
            return compile_for(signature)

    return compile_until_stopped
