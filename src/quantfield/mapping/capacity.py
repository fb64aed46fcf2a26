"""Refusing, before it starts, a job that cannot fit in memory or on disk."""

from __future__ import annotations

import shutil
from contextlib import suppress
from pathlib import Path

from quantfield.errors import InputError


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


def check_memory(needed: float, remedy: str) -> None:
    """Refuse a result of `needed` bytes that memory cannot hold."""
    if needed > (free := free_memory()):
        raise InputError(
            f"This needs about {_size(needed)} of memory, and {_size(free)} is free. {remedy}"
        )


def check_disk(path: Path, needed: float) -> None:
    """Refuse an output of about `needed` bytes that its disk cannot hold."""
    if needed > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"Writing {path.name} needs about {_size(needed)} of disk, and {_size(free)} is free. "
            "Use a larger --cell, a mask or fewer outputs, or write to another disk."
        )


def _size(count: float) -> str:
    for unit in ("kB", "MB", "GB"):
        count /= 1000
        if count < 1000:
            return f"{count:.3g} {unit}"
    return f"{count / 1000:,.1f} TB"
