"""How messages name an option: as an argument in Python, as a flag on the command line."""

from typing import Any

_NO_VALUE: Any = object()


def option(name: str, value: Any = _NO_VALUE) -> str:
    """An option as its user would type it, such as ``neighbors=30`` or ``--neighbors 30``."""
    return f"{name}=" if value is _NO_VALUE else f"{name}={value!r}"
