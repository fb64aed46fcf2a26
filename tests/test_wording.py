"""An option is spelt as its user would type it."""

import pickle

import pytest

from quantfield.parallel import map_tasks
from quantfield.wording import keep_wording, naming_flags, option


@pytest.mark.parametrize(
    ("arguments", "in_python", "as_flag"),
    [
        (("at_crs",), "at_crs=", "--at-crs"),
        (("fixed",), "fixed=", "--set"),
        (("cluster", "farm"), "cluster='farm'", "--group farm"),
        (("neighbors", 30), "neighbors=30", "--neighbors 30"),
        (("neighbors", None), "neighbors=None", "--neighbors all"),
        (("fresh", True), "fresh=True", "--fresh"),
        (("resume", False), "resume=False", "--no-resume"),
        (("coords", ("x", "y m")), "coords=('x', 'y m')", "--coords x 'y m'"),
    ],
)
def test_both_spellings(arguments, in_python, as_flag):
    with naming_flags():
        assert option(*arguments) == as_flag
    assert option(*arguments) == in_python


def test_threads_speak_as_their_caller_does(monkeypatch):
    monkeypatch.setenv("QUANTFIELD_THREADS", "2")
    with naming_flags():
        assert list(map_tasks(option, ["cell", "mask"])) == ["--cell", "--mask"]
    assert list(map_tasks(option, ["cell", "mask"])) == ["cell=", "mask="]


def test_a_task_takes_its_wording_to_another_process():
    with naming_flags():
        sent = pickle.dumps(keep_wording(option))
    assert pickle.loads(sent)("cell") == "--cell"
