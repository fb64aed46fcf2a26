"""A mistake gets one plain message with the remedy, exit status 2, and changes no file."""

import dataclasses
from pathlib import Path

import pandas as pd
import pytest

import quantfield as qf
from quantfield.cli.flags import ModelFlags
from quantfield.cli.models import build_model, flags_of

MAP = "map meuse.csv zinc -o z.tif"
JOINT = "fit meuse.csv zinc -o z.qf --model joint"


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("mop", "--help"),
        ("map meuse.csv zinc", "--output"),
        (f"{MAP} --levls 0.5", "--levels"),
        (f"{MAP} --levels 95", "write 0.95"),
        (f"{MAP} --levels nan", "between 0 and 1"),
        (f"{MAP} --exceed", "at least one value"),
        (f"{MAP} --cell 0", "positive"),
        (f"{MAP} --cell 40 --at meuse_grid.csv", "Give one"),
        (f"{MAP} --crs nowhere", "EPSG"),
        (f"{MAP} --crs 4326", "metres"),
        (f"{MAP} --mask absent.gpkg", "Check the path"),
        (f"{MAP} --mask meuse.csv", "holds no shapes"),
        (f"{MAP} --set depth", "NAME=VALUE"),
        (f"{MAP} --scheduler somewhere", "tcp://"),
        (f"{MAP} --sheet 1", "does not apply"),
        (f"{MAP} --copula t", "--model joint"),
        (f"{MAP} --model linear --family student", "--model kriging"),
        (f"{MAP} --model linear --method exact", "only to a kriging"),
        (f"{MAP} --simulations 99", "needs --polygons"),
        ("map meuse.csv 'zinc ~ elev' -o z.tif --at meuse_grid.csv", "needs 'elev'"),
        (f"{MAP} --fresh", "only to a joint"),
        (f"{MAP} --model linear --no-nugget", "--no-nugget applies only to a kriging"),
        (f"{MAP} --model linear --no-whole", "--no-whole applies to --model kriging"),
        (f"{MAP} --limits 0", "a floor and a ceiling"),
        (f"{MAP} --limits low high", "a number or none"),
        (f"{MAP} --limits 5 -5", "floor must be below"),
        (f"{MAP} --limits 0 1000", "outside --limits"),
        ("map meuse.csv cadmium -o z.tif --whole", "despite --whole"),
        (f"{MAP} --error sd", "no column 'sd'"),
        (f"{MAP} --lag a=1,0", "--lattice"),
        (f"{MAP} --kernel cubic", "spherical"),
        (f"{MAP} --kernel 'matern(sill=1)'", "variance"),
        (f"{MAP} --kernel 'matern(range=len([1]))'", "must be numbers"),
        (f"{MAP} --family 'student(df=-1)'", "df"),
        (f"{MAP} --neighbors few", "whole number"),
        (f"{JOINT} --dependence temporal --group soil", "needs --time"),
        (f"{JOINT} --group soil --crs 28992", "--crs does not apply"),
        ("map absent.csv zinc -o z.tif", "Check the path"),
        ("map meuse.csv zink -o z.tif", "Did you mean 'zinc'"),
        ("map meuse.csv 'zinc ~ dist' -o z.tif", "--at FILE"),
        ("map meuse.csv 'zinc ~ open(1)' -o z.tif --at meuse_grid.csv", "open"),
        ("map meuse.csv zinc -o z.jpg", ".parquet"),
        ("map meuse.csv zinc -o absent/z.tif", "does not exist"),
        ("map meuse.csv zinc -o ./meuse.csv", "would overwrite"),
        ("map meuse.csv zinc --at meuse_grid.csv -o meuse_grid.csv", "would overwrite"),
        ("validate meuse.csv zinc -o meuse.csv", "would overwrite"),
        ("fit meuse.csv zinc -o z.tif", ".qf"),
        ("fit meuse.csv zinc -o z.qf --checkpoint c.qf", "--model joint"),
        ("predict meuse.csv -o z.tif", "not a quantfield model"),
        ("report meuse.csv -o meuse.csv", "would overwrite"),
    ],
)
def test_mistake(run, line, remedy):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(line, 2)
    assert remedy in result.err and result.err.count("Error:") == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_names_reach_the_terminal_as_text(run):
    name = "Zn [ppm] \x1b[2J"
    qf.datasets.meuse().rename(columns={"zinc": name}).to_csv("odd.csv", index=False)
    fitted = run(f"fit odd.csv '`{name}` ~ dist' --model linear -o odd.qf")
    failed = run(f"fit '{name}.csv' zinc -o odd.qf", 2)
    for text in (fitted.out, failed.err):
        assert r"Zn [ppm] \x1b[2J" in text and "\x1b" not in text


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        (
            {"family": "Mixture(weights=[0.9, 0.1], scales=[1, 3])", "neighbors": "all"},
            lambda: qf.Kriging("z", family=qf.families.Mixture([0.9, 0.1], [1, 3]), neighbors=None),
        ),
        ({"model": "joint"}, lambda: qf.JointQR("z", qf.Spatial())),
        (
            {
                "model": "joint",
                "dependence": "spatial(range=(1, 9))",
                "neighbors": "9",
                "crs": "4326",
            },
            lambda: qf.JointQR("z", qf.Spatial(crs=4326, range=(1, 9), neighbors=9)),
        ),
        (
            {"model": "joint", "dependence": "none", "base": "t", "weights": "w", "chains": 2},
            lambda: qf.JointQR("z", base="t", weights="w", chains=2),
        ),
        (
            {"model": "joint", "dependence": "autoregressive", "group": "g", "time": "t"},
            lambda: qf.JointQR("z", qf.Autoregressive("g", "t")),
        ),
        (
            {"model": "local", "kernel": "tricube", "bias_correction": True, "group": "g"},
            lambda: qf.LocalQR("z", kernel="tricube", bias_correction=True, cluster="g"),
        ),
    ],
)
def test_flags_describe_the_model(flags, model):
    frame = pd.DataFrame(columns=["x", "y", "z"])
    assert build_model("z", ModelFlags(**flags), frame, gridded=False) == model()


def test_the_flags_of_a_model_follow_from_its_fields():
    regression = {"coords", "crs", "weights", "group", "block_size"}
    assert flags_of("linear") == regression
    assert flags_of("local") == regression | {"kernel", "bandwidth", "bias_correction"}
    assert {"coords", "neighbors", "group", "time", "copula"} <= flags_of("joint")


@pytest.mark.parametrize(
    ("line", "flag", "call", "argument"),
    [
        (
            f"{MAP} --model linear --cell -1",
            "--cell must",
            lambda fit: fit.grid(cell=-1),
            "cell= must",
        ),
        (
            "map meuse.csv 'zinc ~ dist' --model linear -o z.tif",
            "--set dist=VALUE",
            lambda fit: fit.grid(),
            "fixed={'dist': VALUE}",
        ),
        (
            "validate meuse.csv zinc --model linear --fold-group soil --fold-time x",
            "--fold-group and --fold-time",
            lambda fit: qf.validate(fit.model, qf.datasets.meuse(), group="soil", time="x"),
            "group= and time=",
        ),
        (
            f"{MAP} --sheet 1",
            "--sheet does",
            lambda fit: qf.read_table("meuse.csv", sheet="1"),
            "sheet= does",
        ),
    ],
)
def test_the_command_line_names_flags_and_python_names_arguments(run, line, flag, call, argument):
    said = run(line, 2).err
    assert flag in said and argument not in said
    with pytest.raises(qf.InputError) as raised:
        call(qf.LinearQR("zinc ~ dist", crs=28992).fit(qf.datasets.meuse()))
    assert argument in str(raised.value) and "--" not in str(raised.value)


def test_targets_borrow_a_reading_flag_when_they_need_it(run):
    Path("doubtful.csv").write_text("x;y;dist\n179500;330500;1,125\n")
    qf.datasets.meuse().to_csv("commas.csv", sep=";", decimal=",", index=False)
    line = "map commas.csv 'zinc ~ dist' --model linear --at doubtful.csv -o -"
    assert "doubtful.csv" in run(line, 2).err
    assert ",1.125," in run(f"{line} --decimal ,").out


def test_every_model_option_has_a_flag():
    flags = {field.name for field in dataclasses.fields(ModelFlags)} | {"formula", "cluster"}
    for model in (qf.Kriging, qf.JointQR, qf.LocalQR, qf.LinearQR):
        assert {field.name for field in dataclasses.fields(model)} <= flags
