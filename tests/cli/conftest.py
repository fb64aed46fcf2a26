import shlex
from typing import NamedTuple

import pytest

import quantfield as qf
from quantfield.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds the bundled data."""
    monkeypatch.chdir(tmp_path)
    for name in ("meuse", "meuse_grid", "wheat", "orthodont"):
        getattr(qf.datasets, name)().to_csv(f"{name}.csv", index=False)

    def run(line, status=0):
        result = Run(main(shlex.split(line)), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return run
