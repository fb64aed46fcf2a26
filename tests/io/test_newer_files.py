"""A key that this version does not know is refused as newer, wherever it stands."""

from pathlib import Path

import pytest

import quantfield as qf
from quantfield.io import modelfile

FILES = sorted(Path(__file__).with_name("format1").glob("*.qf"))


def dicts_in(value, place="state"):
    if isinstance(value, dict):
        yield place, value
        for key, item in value.items():
            yield from dicts_in(item, f"{place}.{key}")
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from dicts_in(item, f"{place}[{index}]")


def outcome_of_loading(path):
    try:
        qf.load(path)
    except qf.InputError as error:
        return str(error)
    return "loaded"


@pytest.mark.parametrize("version", [1, modelfile.FORMAT_VERSION])
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_an_unknown_key_in_any_dict(file, version, tmp_path, monkeypatch):
    path = tmp_path / "model.qf"
    if version == 1:
        with monkeypatch.context() as patch:
            patch.setattr(modelfile, "migrate", lambda kind, version, state: state)
            stored = modelfile.read_state(file)
    else:
        qf.load(file).save(path)
        stored = modelfile.read_state(path)

    faults = {}
    for place, holder in list(dicts_in(stored.state)):
        holder["from the future"] = 1.0
        with monkeypatch.context() as patch:
            patch.setattr(modelfile, "FORMAT_VERSION", version)
            modelfile.write_state(stored, path)
        del holder["from the future"]
        if "comes from a newer quantfield" not in (outcome := outcome_of_loading(path)):
            faults[place] = outcome
    assert faults == {}
