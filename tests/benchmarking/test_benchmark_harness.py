"""The harness hands every contender the same data and notices wrong answers."""

import shutil

import numpy as np
import pytest

from benchmarks.__main__ import table_row
from benchmarks.harness import Job, R, Settings, read_arrays, run_job, write_arrays

needs_r = pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")


def small_matrix(settings):
    return {"x": np.arange(6.0).reshape(2, 3), "shift": settings.scale}


def test_arrays_keep_their_shape_and_order(tmp_path):
    arrays = small_matrix(Settings(scale=2))
    write_arrays(tmp_path / "data", arrays)
    again = read_arrays(tmp_path / "data")
    np.testing.assert_array_equal(again["x"], arrays["x"])
    assert again["shift"].shape == () and again["shift"] == 2


@needs_r
def test_agreement_disagreement_and_failure_are_told_apart():
    contenders = [
        R("first", "timed(data$x + data$shift)"),
        R("same", "timed(rbind(1:3, 4:6))"),
        R("wrong", "timed(data$x)"),
        R("broken", "stop('no luck')"),
        R("absent", "1", requires=("nosuchpackage",)),
    ]
    first, same, wrong, broken, absent = run_job(Job("a", "", small_matrix, contenders), Settings())
    assert (same.agrees, wrong.agrees) == (True, False)
    assert "DIFFER" in table_row(wrong, first)
    assert broken.status == "failed" and "no luck" in broken.detail
    assert absent.status == "skipped"
