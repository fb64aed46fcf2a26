"""The example that reproduces the two papers runs as a user would run it."""

import runpy
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "elliptical_papers.py"


def test_example_prints_both_tables_and_draws_the_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [str(EXAMPLE), "--output", str(tmp_path)])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    printed = capsys.readouterr().out
    for cell in ("16.546", "0.372", "13.432", "97.567"):
        assert cell in printed
    assert len(list(tmp_path.glob("*.png"))) == 6
