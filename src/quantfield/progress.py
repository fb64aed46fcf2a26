"""Progress reports for long work."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# False is silent, True draws a bar on standard error, and a function gets (label, done, total).
Progress = bool | Callable[[str, float, float | None], None]
Advance = Callable[..., None]

_bar_lock = threading.Lock()


@contextmanager
def track(progress: Progress, label: str, total: float | None = None) -> Iterator[Advance]:
    """Yield ``advance(steps=1)``, which any thread may call as the work goes on."""
    with _reporter(progress, label, total) as report:
        done = 0.0
        lock = threading.Lock()

        def advance(steps: float = 1) -> None:
            nonlocal done
            with lock:
                done += steps
                report(done)

        yield advance


@contextmanager
def _reporter(progress: Progress, label: str, total: float | None) -> Iterator[Any]:
    if callable(progress):
        yield lambda done: progress(label, done, total)
    elif progress and _bar_lock.acquire(blocking=False):  # Nested work shows the outer bar only.
        try:
            with _bar(label, total) as report:
                yield report
        finally:
            _bar_lock.release()
    else:
        yield lambda done: None


@contextmanager
def _bar(label: str, total: float | None) -> Iterator[Any]:
    import time

    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_terminal:
        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
        )
        with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
        return

    # A log file gets a plain line every few seconds.
    start = last = time.monotonic()

    def report(done: float) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= 3:
            last = now
            share = f"{min(done / total, 1):.0%}" if total else f"step {done:.0f}"
            console.out(f"{label}: {share} after {now - start:.0f} s", highlight=False)

    yield report
