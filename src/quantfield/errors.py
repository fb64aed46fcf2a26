"""The errors and notices that users see."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType


class QuantfieldError(Exception):
    """Base of every error that quantfield raises on purpose."""


class InputError(QuantfieldError, ValueError):
    """A mistake in the data or the options. The message names the cause and the remedy."""


class ComputationError(QuantfieldError, RuntimeError):
    """Valid input for which no trustworthy result was reached."""


class MissingExtraError(QuantfieldError, ImportError):
    """An optional dependency is not installed."""


class Notice(UserWarning):
    """Something the user should know about a result that is still usable."""


_collectors: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("notices", default=())


def notify(text: str) -> None:
    """Issue a `Notice`, and hand its text to each enclosing `collect_notices`."""
    for collected, quiet in reversed(_collectors.get()):
        if text not in collected:
            collected.append(text)
        if quiet:
            return
    # Point at the user's own line, not at ours.
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("quantfield"):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, Notice, stacklevel=level)


@contextmanager
def collect_notices(*, quiet: bool = False) -> Iterator[list[str]]:
    """Gather the distinct notices issued inside the ``with``. `quiet` stops them there."""
    collected: list[str] = []
    token = _collectors.set((*_collectors.get(), (collected, quiet)))
    try:
        yield collected
    finally:
        _collectors.reset(token)


def require_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which comes with the extra quantfield[{extra}]. "
            f'In the quantfield folder, run: pip install ".[{extra}]"'
        ) from error
