"""A request to stop is never lost, wherever Python happens to handle it."""

import signal
import sys
import threading
import time
from types import SimpleNamespace

import pytest
from numba.core import event

from quantfield.cli import terminal
from quantfield.compiled import inline, interrupts
from quantfield.parallel import map_tasks
from quantfield.threads import abandoned


class Doomed:
    """Sends a signal from its finaliser, which drops exceptions as LLVM's callbacks do."""

    def __init__(self, number):
        self.number = number

    def __del__(self):
        signal.raise_signal(self.number)


class AtFirstPass(event.Listener):
    def __init__(self, action):
        self.actions = [action]

    def on_start(self, _):
        if self.actions:
            self.actions.pop()()

    def on_end(self, _):
        pass


@pytest.fixture(autouse=True)
def usual_handlers():
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    assert {number: signal.signal(number, handler) for number, handler in before.items()} == usual


def test_ctrl_c_stops_compiling_and_the_loop_still_works_afterwards():
    double = inline(lambda x: 2 * x)
    listener = AtFirstPass(lambda: Doomed(signal.SIGINT))
    with event.install_listener("numba:run_pass", listener), pytest.raises(KeyboardInterrupt):
        double(1.0)
    assert not double.signatures
    assert double(2.0) == 4.0


def test_a_thread_stops_compiling_once_its_result_is_not_wanted(monkeypatch):
    monkeypatch.setenv("QUANTFIELD_THREADS", "2")
    double, started = inline(lambda x: 2 * x), threading.Event()

    def task(number):
        if threading.current_thread() is not threading.main_thread():
            return double(1.0)
        started.wait(60)
        raise KeyboardInterrupt

    listener = AtFirstPass(lambda: (started.set(), abandoned.get().wait(60)))
    with event.install_listener("numba:run_pass", listener), pytest.raises(KeyboardInterrupt):
        list(map_tasks(task, range(2)))
    assert started.is_set()
    assert not double.signatures


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_command_stops_though_a_finaliser_dropped_the_signal(number):
    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt) as stopped, terminal.session([]):
        Doomed(number)
        for _ in range(3000):
            time.sleep(0.01)
    assert getattr(stopped.value, "number", signal.SIGINT) == number
    assert sys.unraisablehook is hook


def test_a_signal_is_handled_while_another_thread_compiles(monkeypatch):
    """Here that thread never finishes, and the signal comes during the wait for it."""

    class Taken:
        def acquire(self, timeout):
            signal.raise_signal(signal.SIGINT)
            return False

    double = inline(lambda x: 2 * x)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(interrupts, "global_compiler_lock", SimpleNamespace(_lock=Taken()))
        double(1.0)
    assert double(2.0) == 4.0
