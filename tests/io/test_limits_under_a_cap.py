"""What is over a limit is refused by that limit, and not by running out of memory."""

import subprocess
import sys
import zipfile

import pytest

CAPPED = """
import resource, sys
import psutil
import quantfield as qf
qf.read_table, qf.load, qf.LinearQR("y ~ x")
cap = psutil.Process().memory_info().vms + 200 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for attempt in sys.argv[1:]:
    try:
        {"csv": qf.read_table, ".qf": qf.load}.get(attempt[-3:], qf.LinearQR)(attempt)
    except qf.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_limits_refuse_within_200_megabytes(tmp_path):
    for name, size in (("huge.csv", 3 * 2**30), ("one-line.csv", 2**30)):
        with open(tmp_path / name, "wb") as stream:
            stream.truncate(size)
    (tmp_path / "ragged.csv").write_text("a," * 9_999 + "a\n" + "1,2\n" * 100_000)
    with (
        zipfile.ZipFile(tmp_path / "swollen.qf", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("model.json", "w") as member,
    ):
        for _ in range(70):
            member.write(b"[" * 2**20)
    formulas = ["y ~ " + "(" * 5000 + "x" + ")" * 5000, "y ~ (a+b+c+d+e+f+g+h+i+j+k+l+m+n+o+p)^16"]
    attempts = [*map(str, tmp_path.iterdir()), *formulas]
    run = subprocess.run([sys.executable, "-c", CAPPED, *attempts], capture_output=True, text=True)
    assert ["limit" in line.rsplit("/")[-1] for line in run.stdout.splitlines()] == [True] * 6, run
