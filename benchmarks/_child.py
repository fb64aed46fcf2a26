"""The process in which one Python contender runs."""

import json
import os
import pickle
import sys
from pathlib import Path

from benchmarks.harness import Timer, read_arrays, write_arrays


def peak_megabytes() -> float | None:
    """Peak resident memory on Linux. ``ru_maxrss`` would count the parent's as well."""
    status = Path("/proc/self/status")
    if not status.exists():
        return None
    line = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) / 1024


def main(folder: Path) -> None:
    """Run the contender that the harness left in ``folder``, and leave its results there."""
    run = pickle.loads((folder / "contender.pickle").read_bytes())
    timer = Timer(threads=int(os.environ["QUANTFIELD_THREADS"]))
    answer = run(read_arrays(folder / "data"), timer)
    if not timer.wall:
        raise RuntimeError("The contender timed nothing: put its work inside `with timer:`.")
    notes = {name: float(value) for name, value in timer.notes.items()}
    measured = {"wall": timer.wall, "cpu": timer.cpu, "peak_mb": peak_megabytes(), "notes": notes}
    (folder / "measured.json").write_text(json.dumps(measured), encoding="utf-8")
    write_arrays(folder / "answer", {} if answer is None else {"answer": answer})


if __name__ == "__main__":
    main(Path(sys.argv[1]))
