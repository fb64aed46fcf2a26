"""The cache of compiled loops on disk."""

import subprocess
import sys

MODULE = """
from typing import NamedTuple
from quantfield.compiled import jit

class {name}(NamedTuple):
    value: float

@jit
def double(given):
    return 2 * given.value

def run():
    print(double({name}(2.0)), sum(double.stats.cache_hits.values()))
"""


def test_a_cache_that_names_a_class_since_renamed_is_rebuilt(tmp_path):
    def run():
        command = [sys.executable, "-c", "import loops; loops.run()"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    (tmp_path / "loops.py").write_text(MODULE.format(name="Old"))
    assert run() == ["4.0", "0"]
    (tmp_path / "loops.py").write_text(MODULE.format(name="Renamed"))
    assert run() == ["4.0", "0"]
    assert run() == ["4.0", "1"]
