"""How many threads the work at hand may use."""

import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from quantfield.errors import InputError

Result = TypeVar("Result")

_inside_task = threading.local()


def thread_count() -> int:
    """Threads to use here: QUANTFIELD_THREADS, or every available core; one inside a task."""
    if getattr(_inside_task, "active", False):
        return 1
    setting = os.environ.get("QUANTFIELD_THREADS", "").strip()
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"QUANTFIELD_THREADS must be a positive integer, not {setting!r}.")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_serially(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function as one task among others, so that it starts no threads of its own."""
    _inside_task.active = True
    try:
        return function(*arguments)
    finally:
        _inside_task.active = False
