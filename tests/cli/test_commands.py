"""Each command gives what Python gives."""

import io
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio

import quantfield as qf

SHORT_JOINT = "--model joint --max-draws 100 --chains 2"
QUICK = '--family gaussian --transform log --kernel "exponential(range=400)"'


def table(text):
    return pd.read_csv(io.StringIO(text), dtype={"subject": str})


def test_the_main_job(run):
    result = run(
        "map meuse.csv zinc --coords x y --crs 28992 --levels 0.05 0.5 0.95 --exceed 500 "
        "-o zinc.tif --plot zinc.png"
    )
    assert "zinc" in result.out and "Wrote zinc.tif and zinc.png" in result.err
    meuse = qf.datasets.meuse()
    with rasterio.open("zinc.tif") as raster:
        assert raster.descriptions == ("q0.05", "q0.5", "q0.95", "p_gt_500")
        low, median, high, chance = np.array(list(raster.sample(meuse[["x", "y"]].to_numpy()))).T
    assert ((low < median) & (median < high)).all()
    assert ((chance > 0.5) == (median > 500)).all()
    assert np.corrcoef(median, meuse["zinc"])[0, 1] > 0.9
    assert Path("zinc.png").read_bytes().startswith(b"\x89PNG")


def test_demo_prints_a_command_that_repeats_it(run, monkeypatch):
    command = run("demo").out.splitlines()[-1].removeprefix("  quantfield ")
    monkeypatch.chdir("quantfield-demo")
    first = Path("zinc.tif").read_bytes()
    run(command.removesuffix(" --plot zinc.png"))
    assert Path("zinc.tif").read_bytes() == first


def test_fit_then_predict_in_a_new_process_equals_python(run):
    flags = '--family "student(df=5)" --kernel "matern(smoothness=1.5, nugget=0.05)" --neighbors 20'
    run(f'fit meuse.csv "zinc ~ sqrt(dist)" {flags} --transform log -o zinc.qf')
    line = "predict zinc.qf --at meuse_grid.csv --levels 0.99 --expectiles 0.9 --method regression"
    command = [sys.executable, "-m", "quantfield", *line.split(), "-o", "-"]
    found = table(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    model = qf.Kriging(
        "zinc ~ sqrt(dist)",
        family=qf.families.Student(5),
        kernel=qf.kernels.Matern(smoothness=1.5, nugget=0.05),
        transform="log",
        neighbors=20,
    )
    grid = qf.datasets.meuse_grid()
    law = model.fit(qf.datasets.meuse()).predict(grid)
    assert list(found) == [*grid, "q0.99", "e0.9"]
    np.testing.assert_allclose(found["q0.99"], law.quantile(0.99, method="regression"), rtol=1e-12)
    np.testing.assert_allclose(found["e0.9"], law.expectile(0.9, method="regression"), rtol=1e-12)


def test_a_messy_file_gives_the_clean_file_s_map(run):
    messy = qf.datasets.meuse().rename(columns=lambda name: f" {name.upper()}")
    text = messy.assign(day="01/02/2024").to_csv(sep=";", decimal=",", na_rep="n/a")
    Path("messy.txt").write_text("Bodemonderzoek België\n\n" + text, encoding="cp1252")
    clean, found = (
        table(run(f"map {name} om {QUICK} --cell 200 -o -").out)
        for name in ("meuse.csv", "messy.txt")
    )
    np.testing.assert_array_equal(found, clean)


def test_detection_limits_reach_the_model(run):
    meuse = qf.datasets.meuse()
    low = meuse["cadmium"] < 0.4
    cells = meuse["cadmium"].astype(str).str.replace(".", ",").mask(low, "< 0,4")
    meuse.assign(cadmium=cells).to_csv("lab.csv", sep=";", index=False)
    run(f"fit lab.csv cadmium {QUICK} -o lab.qf")
    sample = qf.load("lab.qf").sample
    np.testing.assert_array_equal(sample.censoring != 0, low)
    np.testing.assert_array_equal(sample.response, meuse["cadmium"].clip(0.4))


def test_replicates_are_picked_with_set(run):
    meuse = qf.datasets.meuse()[["x", "y", "zinc"]][::3]
    days = [meuse.assign(day=f"{d}.01.2024", zinc=meuse["zinc"] * d) for d in (1, 9)]
    pd.concat(days).to_csv("days.csv", index=False)
    run(f"fit days.csv zinc --replicate day {QUICK} -o days.qf")
    assert "--set day=VALUE" in run("predict days.qf --cell 300 -o -", 2).err
    first, second = (
        table(run(f"predict days.qf --cell 300 --set day=2024-01-0{d} -o -").out) for d in (1, 9)
    )
    np.testing.assert_allclose(second["q0.5"], 9 * first["q0.5"], rtol=0.05)


def test_polygons_from_a_gis_file_of_samples(run):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    meuse = qf.datasets.meuse()
    points = shapely.points(meuse.pop("x"), meuse.pop("y"))
    geopandas.GeoDataFrame(meuse, geometry=points, crs=28992).to_file("meuse.shp")
    box = shapely.box(179_000, 330_000, 180_000, 331_000)
    geopandas.GeoDataFrame({"name": ["south"]}, geometry=[box], crs=28992).to_file("zones.gpkg")
    job = f"map meuse.shp zinc {QUICK} --cell 100 --levels --exceed 500"
    run(f"{job} --polygons zones.gpkg -o out.gpkg")
    found = geopandas.read_file("out.gpkg")
    cells = table(run(f"{job} --mask zones.gpkg -o -").out)
    assert (found.geometry[0], found["cells"][0], list(cells)) == (box, 100, ["x", "y", "p_gt_500"])
    assert found["avg_p_gt_500"][0] == pytest.approx(cells["p_gt_500"].mean())


def test_lattice_lags(run):
    flags = '--lattice row col --lag "ns=-1,0 1,0" --lag "ew=0,-1 0,1"'
    run(f'fit wheat.csv "yield ~ ns + ew" --model local --bandwidth 2 3 {flags} -o wheat.qf')
    found = table(run(f"predict wheat.qf --at wheat.csv {flags} --levels 0.5 -o -").out)
    offsets = {"ns": [(-1, 0), (1, 0)], "ew": [(0, -1), (0, 1)]}
    lags = qf.lattice_lags(qf.datasets.wheat(), "yield", ("row", "col"), offsets)
    truth = qf.LocalQR("yield ~ ns + ew", bandwidth=(2, 3)).fit(lags).predict(lags).quantile(0.5)
    assert len(found) == 500
    np.testing.assert_allclose(found["q0.5"].dropna(), truth)


def test_a_clustered_model_keeps_labels_apart(run):
    children = qf.datasets.orthodont()
    children["subject"] = [f"1.{n + 1}" for n in pd.factorize(children["subject"])[0]]
    children.to_csv("children.csv", index=False)
    run(f'fit children.csv "distance ~ age" {SHORT_JOINT} --group subject -o c.qf')
    fit = qf.load("c.qf")
    assert fit.model.dependence == qf.Exchangeable("subject")
    assert fit.data["subject"].nunique() == 27
    new = pd.DataFrame({"subject": ["1.1", "1.10"], "age": 14})
    new.to_csv("new.csv", index=False)
    found = table(run("predict c.qf --at new.csv --levels 0.5 -o -").out)
    np.testing.assert_allclose(found["q0.5"], fit.predict(new).quantile(0.5))
    fresh = table(run("predict c.qf --at new.csv --levels 0.5 --fresh -o -").out)
    assert fresh["q0.5"][0] == fresh["q0.5"][1] != found["q0.5"][1]


def test_a_joint_spatial_map(run):
    run(f"fit meuse.csv 'log(zinc) ~ dist' {SHORT_JOINT} -o j.qf")
    qf.datasets.meuse_grid()[:200].to_csv("north.csv", index=False)
    run("predict j.qf --at north.csv --levels 0.9 -o j.tif")
    cells = qf.datasets.meuse_grid()[:200:20]
    with rasterio.open("j.tif") as raster:
        sampled = np.ravel(list(raster.sample(cells[["x", "y"]].to_numpy())))
    np.testing.assert_allclose(sampled, qf.load("j.qf").predict(cells).quantile(0.9), rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--limits -5 none --no-whole", {"limits": (-5, None), "whole": False}),
        ("--limits none 2e3 --whole", {"limits": (None, 2000), "whole": True}),
        ("--limits -1e3 1839", {"limits": (-1000, 1839)}),
        ("--limits none --error cadmium", {"limits": None, "error": "cadmium"}),
    ],
)
def test_the_support_and_errors_reach_the_model(run, flags, options):
    plain = {"family": "gaussian", "transform": "none", "kernel": "exponential"}
    words = " ".join(f"--{name} {value}" for name, value in plain.items())
    run(f"fit meuse.csv zinc {words} {flags} -o zinc.qf")
    assert qf.load("zinc.qf").model == qf.Kriging("zinc", **plain, **options)


def test_groups_keep_their_names_and_the_nugget_can_be_left_out(run):
    meuse = qf.datasets.meuse()
    meuse["lab"] = np.resize(["07", "7", "007"], len(meuse))
    meuse["zinc"] *= np.resize([1, 2, 4], len(meuse))
    meuse.to_csv("labs.csv", index=False)
    kernel = qf.kernels.Exponential(range=400)
    fit = qf.Kriging("zinc ~ (1 | lab)", family="gaussian", transform="log", kernel=kernel).fit(
        meuse
    )
    line = f"map labs.csv 'zinc ~ (1 | lab)' {QUICK} --levels 0.9 -o -"
    for flags, truth in {
        "--at labs.csv": fit.predict(meuse),
        "--at meuse.csv --set lab=007": fit.predict(meuse.assign(lab="007")),
        "--at meuse.csv --no-nugget": fit.predict(meuse[["x", "y"]], nugget=False),
    }.items():
        found = table(run(f"{line} {flags}").out)["q0.9"]
        np.testing.assert_allclose(found, truth.quantile(0.9), rtol=1e-5)


def test_validate_and_report(run):
    result = run(f"validate meuse.csv zinc {QUICK} --folds 3 --levels 0.1 0.9 -o scores.csv")
    fitting = f"fit meuse.csv zinc {QUICK} -o zinc.qf"
    run(fitting)
    truth = qf.validate(qf.load("zinc.qf").model, qf.datasets.meuse(), 3, levels=[0.1, 0.9])
    assert result.out.strip() == truth.summary().strip()
    np.testing.assert_allclose(pd.read_csv("scores.csv")["model"], truth.scores["model"])
    run("report zinc.qf --folds none -o zinc.html")
    assert "quantfield fit meuse.csv zinc --family gaussian" in Path("zinc.html").read_text("utf-8")


def test_folds_like_the_map_and_of_single_rows(run):
    line, meuse = "validate meuse.csv zinc --model linear --no-baseline", qf.datasets.meuse()
    for flags, options in {
        "--folds map": {"folds": "map"},
        "--folds 3 --at meuse_grid.csv": {"folds": 3, "at": qf.datasets.meuse_grid()},
    }.items():
        truth = qf.validate(qf.LinearQR("zinc"), meuse, baseline=False, **options)
        assert run(f"{line} {flags}").out.strip() == truth.summary().strip()
    pd.concat([meuse, meuse]).to_csv("meuse.csv", index=False)
    assert "155 whole sites" in run(line).out
    assert "random folds of rows" in run(f"{line} --split-sites").out


def test_help_imports_nothing_heavy():
    code = "import sys, quantfield.cli as c; c.main(['map', '--help']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "--exceed" in words
    assert not {"numpy", "pandas", "numba", "matplotlib"} & set(words.split())


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_terminated_run_cleans_up(run):
    run(f"fit meuse.csv zinc {QUICK} -o zinc.qf")
    Path("zinc.tif").write_text("earlier")
    before = set(Path().iterdir())
    line = "-m quantfield predict zinc.qf --cell 0.5 -o zinc.tif"
    with subprocess.Popen([sys.executable, *line.split()], stderr=subprocess.PIPE) as process:
        while not list(Path().glob(".quantfield-*/zinc.tif")) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == 128 + signal.SIGTERM
    assert set(Path().iterdir()) == before
    assert Path("zinc.tif").read_text() == "earlier"
