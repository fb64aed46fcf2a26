"""Refusing, before it starts, work that cannot fit in memory."""

from contextlib import suppress
from pathlib import Path

from quantfield.errors import InputError

# Asking the system costs more than a small job does.
_ALWAYS_FITS = 2**24


def free_memory() -> int:
    """The bytes that this process can still use, under any container or address-space limit."""
    import psutil

    limits = [psutil.virtual_memory().available]
    process = psutil.Process()
    with suppress(OSError, ValueError):
        limits.append(
            int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss
        )
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap - process.memory_info().vms)
    return int(min(limits))


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse `what`, which starts the message, if its `needed` bytes are not free."""
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise InputError(
            f"{what} needs about {size_text(needed)} of memory, and {size_text(free)} is free. "
            f"{remedy}"
        )


def size_text(count: float) -> str:
    """A number of bytes, in the unit that suits it."""
    for unit in ("kB", "MB", "GB"):
        count /= 1000
        if count < 1000:
            return f"{count:.3g} {unit}"
    return f"{count / 1000:,.1f} TB"
