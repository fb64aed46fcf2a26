"""Every example in the manual and in docstrings runs, and every link leads somewhere."""

import ast
import doctest
import importlib
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.cli import main
from quantfield.cli.commands import app

CHECKOUT = Path(__file__).parent.parent
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
SOURCE = CHECKOUT / "src"


def examples(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__example__"}
    for example in examples(page):
        for statement in ast.parse(example).body:
            if isinstance(statement, ast.Expr):
                shown = eval(compile(ast.Expression(statement.value), page.name, "eval"), names)
                assert not is_blank(shown), ast.unparse(statement)
            else:
                exec(compile(ast.Module([statement], []), page.name, "exec"), names)
        for name in re.findall(r'(?:save|savefig|write_map|report)\("([^"]+)"', example):
            assert Path(name).stat().st_size > 0


def is_blank(value):
    """Whether a result that the reader is shown is empty, or holds nothing but NaN."""
    if isinstance(value, float | np.ndarray | pd.Series | pd.DataFrame):
        return bool(np.all(pd.isna(value)))
    return isinstance(value, str) and not value.strip()


def command_lines(page):
    text = "".join(examples(page, "sh")).replace("\\\n", " ")
    commands = (part.strip() for line in text.splitlines() for part in re.split(r"&&|\|", line))
    return [
        shlex.split(line, comments=True)[1:] for line in commands if line.startswith("quantfield ")
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if command_lines(page)], ids=lambda p: p.name
)
def test_a_pages_command_lines_parse(page):
    for words in command_lines(page):
        if "--help" not in words:
            command, _, _ = app.parse_args(words, exit_on_error=False, print_error=False)
            assert command.__name__.startswith(words[0])


def test_the_command_line_pages_examples_write_their_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo, *others = command_lines(CHECKOUT / "docs" / "command-line.md")
    assert main(demo) == 0
    monkeypatch.chdir("quantfield-demo")
    qf.datasets.wheat().to_csv("wheat.csv", index=False)
    for words in others:
        assert main(words) == 0, words
        if "-o" in words:
            written = list(Path().glob(words[words.index("-o") + 1].replace("{}", "*")))
            assert written, words
            assert all(path.stat().st_size > 0 for path in written)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_python_example_escapes_under_another_label(page):
    assert examples(page, "py") == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    "module",
    [
        ".".join(file.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")
        for file in sorted(SOURCE.rglob("*.py"))
        if ">>> " in file.read_text(encoding="utf-8")
    ],
)
def test_docstring_examples_give_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(module))
    assert result.attempted
    assert not result.failed
