"""A failed write leaves nothing new, and loses nothing old."""

import errno

import pytest

from quantfield.errors import InputError
from quantfield.io.atomic import atomic_path, check_destination


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left on device"), InputError),
        (RuntimeError(), RuntimeError),
    ],
)
def test_failure_keeps_the_earlier_file(tmp_path, failure, raised):
    path = tmp_path / "map.csv"
    path.write_text("earlier")
    with pytest.raises(raised), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise failure
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "earlier"


def test_success_keeps_permissions_and_writes_through_a_link(tmp_path):
    path, link = tmp_path / "map.csv", tmp_path / "link.csv"
    path.write_text("earlier")
    path.chmod(0o640)
    link.symlink_to(path)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)
    assert link.is_symlink()


def test_an_input_is_recognised_under_any_name(tmp_path):
    source = tmp_path / "data.csv"
    source.write_text("x")
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    for name in ("data.csv", "soft.csv", "hard.csv", f"../{tmp_path.name}/data.csv"):
        with pytest.raises(InputError, match="would overwrite the input"):
            check_destination(tmp_path / name, inputs=[source])


def test_impossible_destinations(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        check_destination(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        check_destination(tmp_path / "absent" / "map.tif")
