"""The model file returns what was stored, or refuses."""

import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from quantfield.errors import InputError
from quantfield.io import load
from quantfield.io.migrations import FORMAT_VERSION
from quantfield.io.modelfile import StoredModel, read_state, write_state

STATE = {"formula": "z ~ 1", "values": np.arange(6.0), "labels": np.array(["007", "7"])}
QUICK = settings(max_examples=100, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("container") / "model.qf"
    write_state(StoredModel("kriging", STATE), path)
    return path


def repacked(original, path, members=(), **heading):
    with zipfile.ZipFile(original) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    contents["model.json"] = json.dumps(json.loads(contents["model.json"]) | heading)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in (contents | dict(members)).items():
            archive.writestr(name, content)
    return path


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | arrays.arrays(
        st.sampled_from(["f8", "f4", "i4", "?", "M8[us]", "U3"]),
        arrays.array_shapes(min_dims=0, min_side=0, max_side=3),
    )
)
KEYS = st.sampled_from(["a", "b", "$array", "$float", "$dict"])
TREES = st.recursive(LEAVES, lambda x: st.lists(x) | st.dictionaries(KEYS, x), max_leaves=8)


@QUICK
@given(st.dictionaries(KEYS, TREES))
def test_any_state_round_trips(original, state):
    path = original.with_name("any.qf")
    write_state(StoredModel("joint", state, "quantfield fit"), path)
    np.testing.assert_equal(tuple(read_state(path)), ("joint", state, "quantfield fit"))


@QUICK
@given(position=st.floats(0, 0.999), byte=st.integers(0, 255), cut=st.booleans())
def test_any_damage_gives_the_same_state_or_a_refusal(original, position, byte, cut):
    content = bytearray(original.read_bytes())
    at = int(position * len(content))
    content[at] = byte
    path = original.with_name("damaged.qf")
    path.write_bytes(content[:at] if cut else content)
    try:
        state = read_state(path).state
    except InputError as error:
        assert "damaged.qf" in str(error)
    else:
        np.testing.assert_equal(state, STATE)


HUGE_HEADER = npy(np.zeros(1)).replace(b"(1,), }" + b" " * 9, b"(2000000000,), }")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": FORMAT_VERSION + 1}, "newer quantfield"),
        ({"signature": "abc"}, "newer quantfield.*signature"),
        ({"kind": "os.system"}, "newer quantfield"),
        ({"format": "other"}, "not a quantfield model"),
        ({"members": {"arrays/0.npy": npy(np.arange(5.0))}}, "changed after it was saved"),
        ({"members": {"arrays/0.npy": npy(np.array([print]))}}, "other than numbers or text"),
        ({"members": {"arrays/0.npy": HUGE_HEADER}}, "size it declares"),
        ({"members": {"model.json": "[" * 100_000}}, "damaged"),
    ],
)
def test_refusals(original, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        load(repacked(original, tmp_path / "model.qf", **change))


def test_a_file_that_unpacks_to_too_much(original, tmp_path):
    path = repacked(original, tmp_path / "model.qf", {"model.json": b" " * (65 * 2**20)})
    with pytest.raises(InputError, match="over the limit"):
        load(path)


def test_foreign_and_incomplete_files(original, tmp_path):
    (tmp_path / "table.qf").write_text("x,y\n1,2\n")
    with pytest.raises(InputError, match="not a quantfield model"):
        load(tmp_path / "table.qf")
    write_state(StoredModel("kriging", {}), tmp_path / "empty.qf")
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "empty.qf")
    with pytest.raises(InputError, match="newer"):
        load(original)
