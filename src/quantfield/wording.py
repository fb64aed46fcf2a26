"""How messages name an option: as an argument in Python, as a flag on the command line."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")

_NO_VALUE: Any = object()

# The options whose flag has another name, and the values that are typed another way.
_FLAGS = {"fixed": "set", "cluster": "group", "client": "scheduler"}
_WORDS_FOR_NONE = {"neighbors": "all"}

# The threads of `parallel.map_tasks` inherit this from their caller.
_use_flags: ContextVar[bool] = ContextVar("use_flags", default=False)


def option(name: str, value: Any = _NO_VALUE, *, flag: str | None = None) -> str:
    """An option as its user would type it, such as ``neighbors=30`` or ``--neighbors 30``.

    Args:
        name: The argument's name in Python.
        value: Its value in Python, if the message suggests one.
        flag: The flag without its dashes, where only this use of the name has another one.
    """
    if not _use_flags.get():
        return f"{name}=" if value is _NO_VALUE else f"{name}={value!r}"
    flag = (flag or flag_name(name)).replace("_", "-")
    if value is _NO_VALUE or value is True:
        return f"--{flag}"
    if value is False:
        return f"--no-{flag}"
    if value is None:
        return f"--{flag} {_WORDS_FOR_NONE.get(name, 'none')}"
    values = value if isinstance(value, list | tuple) else [value]
    return f"--{flag} {shlex.join(map(str, values))}"


def phrase(*, python: str, command_line: str) -> str:
    """Whichever wording suits the user, where they differ by more than an option's spelling."""
    return command_line if _use_flags.get() else python


def flag_name(name: str) -> str:
    """The field of the command line's flags that sets this Python argument."""
    return _FLAGS.get(name, name)


@contextmanager
def naming_flags(active: bool = True) -> Iterator[None]:
    """Make the messages worded inside the ``with`` statement name flags."""
    token = _use_flags.set(active)
    try:
        yield
    finally:
        _use_flags.reset(token)


def keep_wording(function: Callable[..., Result]) -> Callable[..., Result]:
    """The function, made to word its messages as here even when a Dask worker calls it."""
    return partial(_call_worded, _use_flags.get(), function)


def _call_worded(use_flags: bool, function: Callable[..., Result], *arguments: Any) -> Result:
    with naming_flags(use_flags):
        return function(*arguments)
