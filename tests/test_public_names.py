"""Every released name, argument and flag still exists. Additions are allowed.

`public_names.toml` lists what version 0.1.0 offered. Add to it at a release, and never take away.
"""

import inspect
import tomllib
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import quantfield as qf
from quantfield.cli.commands import app

HERE = Path(__file__).parent
RELEASED = tomllib.loads((HERE / "public_names.toml").read_text(encoding="utf-8"))
SITES = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
VALUES = np.array([1.0, 2.0, 4.0])


@cache
def stored_fit(name):
    return qf.load(HERE / "io" / "format1" / f"{name}.qf")


def prediction_of(name):
    return stored_fit(name).predict(stored_fit(name).data[:2])


def field():
    return qf.EllipticalField(qf.families.Student(3), qf.kernels.Exponential(1, 1, 0.1))


# Some attributes exist only on an instance, and some results' classes have no public path.
EXAMPLES = {
    "kriging fit": lambda: stored_fit("kriging"),
    "kriging prediction": lambda: prediction_of("kriging"),
    "fitted transform": lambda: stored_fit("kriging").transform,
    "joint fit": lambda: stored_fit("joint-independent"),
    "joint prediction": lambda: prediction_of("joint-independent"),
    "score": lambda: stored_fit("joint-independent").waic(),
    "linear fit": lambda: stored_fit("linear"),
    "linear prediction": lambda: prediction_of("linear"),
    "local fit": lambda: stored_fit("local"),
    "design": lambda: stored_fit("linear").design,
    "field": field,
    "conditioned field": lambda: field().condition(SITES, VALUES),
    "area draws": lambda: field().simulate_area(SITES, size=4),
    "affine predictor": lambda: field().regression_predictor(SITES, SITES + 0.5, 0.9),
    "law": lambda: qf.families.Student(3).marginal(),
    "validation": lambda: qf.validate(qf.LinearQR("zinc ~ dist"), qf.datasets.meuse(), 2),
}


@cache
def owner(name):
    """An example, or the object at a dotted path."""
    if name in EXAMPLES:
        return EXAMPLES[name]()
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module), attribute)


def members(thing):
    """The public attributes, with the fields of a dataclass that have no default."""
    names = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
    return sorted(name for name in names if not name.startswith("_"))


def arguments(function):
    """The arguments' names: those that can be given by position, then "*" and the others."""
    positional, others = [], []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            others.append("**")
        elif parameter.kind is parameter.KEYWORD_ONLY:
            others.append(name)
        elif name != "self":
            positional.append(name)
    return [*positional, "*", *others]


def flags(command):
    """A command's flags, and its positional arguments in order."""
    collection = app[command].assemble_argument_collection(default_parameter=app.default_parameter)
    positional = [
        argument.field_info.name
        for argument in collection
        if argument.field_info.kind is inspect.Parameter.POSITIONAL_ONLY
    ]
    names = {name for argument in collection if not argument.children for name in argument.names}
    return positional, sorted(name for name in names if name.startswith("-"))


def lost_arguments(released, function):
    """The released arguments that a call can no longer give in the same way."""
    positional, _, named = (part.split() for part in released.partition("*"))
    now = arguments(function)
    moved = [name for place, name in enumerate(positional) if now[place : place + 1] != [name]]
    return moved + [name for name in named if name not in now]


@pytest.mark.parametrize("path", RELEASED["modules"])
def test_import_paths(path):
    module = import_module(path)
    names = RELEASED["modules"][path].split()
    assert [name for name in names if not hasattr(module, name)] == []


@pytest.mark.parametrize("path", RELEASED["exported"])
def test_star_imports(path):
    assert set(RELEASED["exported"][path].split()) - set(import_module(path).__all__) == set()


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_arguments_of_functions_and_classes(name):
    assert lost_arguments(RELEASED["calls"][name], owner(name)) == []


@pytest.mark.parametrize("name", RELEASED["members"])
def test_attributes_and_methods(name):
    thing, methods = owner(name), dict(RELEASED["members"][name])
    attributes = methods.pop("attributes", "").split()
    assert {*attributes, *methods} - set(members(thing)) == set()
    lost = {key: lost_arguments(given, getattr(thing, key)) for key, given in methods.items()}
    assert {key: names for key, names in lost.items() if names} == {}


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_commands_and_flags(command):
    released = RELEASED["commands"][command]
    positional, names = flags(command)
    assert positional == released["positional"].split()
    assert set(released["flags"].split()) - set(names) == set()


def test_the_options_that_maps_take_as_keywords():
    fit = qf.LinearQR("zinc ~ dist", coords=("x", "y")).fit(qf.datasets.meuse())
    outputs = {"levels": [0.5], "expectiles": [0.5], "exceed": [500], "shortfall": [0.9]}
    outputs |= {"mean": True, "extrapolated": True, "method": None, "fresh": False}
    places = {"cell": 500, "bounds": None, "margin": 100, "full": False, "fixed": {"dist": 0.1}}
    places |= {"at": None, "at_crs": None, "mask": None, "mask_layer": None}
    assert len(fit.grid(**outputs, **places).data_vars.keys() - {"crs", "spatial_ref"}) == 6


def test_a_lost_or_moved_argument_is_noticed():
    def function(data, levels, extra=None, *, seed=0):
        pass

    assert lost_arguments("data levels * seed extra", function) == []
    assert lost_arguments("levels data * seed", function) == ["levels", "data"]
    assert lost_arguments("data levels seed * size **", function) == ["seed", "size", "**"]
