"""From flags to a model."""

from __future__ import annotations

import ast
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from quantfield.base.model import Model
from quantfield.cli.flags import LatticeFlags, ModelFlags
from quantfield.data.formula import parse_formula
from quantfield.data.space import usual_coords
from quantfield.errors import InputError, notify

_PLACED = {"coords", "crs"}
_FIELD = {"family", "kernel", "transform", "spread", "replicate"}
_SAMPLER = {"copula", "base", "prior", "chains", "ess", "max_draws", "max_seconds"}
_REGRESSION = _PLACED | {"weights", "group", "block_size"}
_APPLIES = {
    "kriging": _PLACED | _FIELD | {"censored", "neighbors"},
    "joint": _PLACED
    | _SAMPLER
    | {"censored", "weights", "neighbors", "dependence", "group", "time"},
    "local": _REGRESSION | {"kernel", "bandwidth", "bias_correction"},
    "linear": _REGRESSION,
}
_CALL = re.compile(r"\s*([\w -]+?)\s*(\(.{0,2000}\))?\s*")


def given_flags(flags: Any) -> dict[str, Any]:
    """The flags of a group that the user set."""
    return {k: v for k, v in asdict(flags).items() if v is not None and v is not False}


def flag(name: str) -> str:
    """An option's name as it is typed."""
    return "--" + name.replace("_", "-")


def check_applies(flags: ModelFlags) -> dict[str, Any]:
    """The model's options, after refusing any that it would ignore."""
    given = given_flags(flags)
    del given["model"], given["seed"]
    for name in [name for name in given if name not in _APPLIES[flags.model]]:
        owners = " or ".join(model for model, names in _APPLIES.items() if name in names)
        folds = f" To shape the folds of validate, use --fold-{name}." * (name in ("group", "time"))
        raise InputError(
            f"{flag(name)} applies to --model {owners}, not {flags.model}. "
            f"Leave it out, or change the model.{folds}"
        )
    return given


def build_model(formula: str, flags: ModelFlags, frame: pd.DataFrame, *, gridded: bool) -> Model:
    """The model that the flags describe. `gridded` says that a default grid will be needed."""
    options = check_applies(flags)
    if "neighbors" in options:
        options["neighbors"] = _neighbors(options["neighbors"])
    if flags.model == "kriging":
        return _kriging(formula, options)
    found = _found_coordinates(formula, frame, flags.crs)
    if flags.model == "joint":
        return _joint(formula, options, found)
    from quantfield.regression import LinearQR, LocalQR

    if "group" in options:
        options["cluster"] = options.pop("group")
    if found and (gridded or "crs" in options):
        options.setdefault("coords", found)
    if "bandwidth" in options:
        options["bandwidth"] = _bandwidth(options["bandwidth"])
    return (LocalQR if flags.model == "local" else LinearQR)(formula, **options)


def with_lags(
    frame: pd.DataFrame, response: str, flags: LatticeFlags, *, incomplete: str = "drop"
) -> pd.DataFrame:
    """The table with the lag columns that the flags ask for."""
    if flags.lattice is None:
        if flags.lag:
            raise InputError("--lag needs --lattice, the columns that index the lattice.")
        return frame
    from quantfield.regression import lattice_lags

    lags = dict(map(_lag, flags.lag)) if flags.lag else None
    return lattice_lags(frame, response, flags.lattice, lags, incomplete=incomplete)


def _lag(text: str) -> tuple[str, list[tuple[int, ...]]]:
    name, _, offsets = text.partition("=")
    try:
        steps = [tuple(map(int, offset.split(","))) for offset in offsets.replace(";", " ").split()]
    except ValueError:
        steps = []
    if not name.strip() or not steps:
        raise InputError(f'--lag takes a name and its offsets, as in "ns=-1,0 1,0", not {text!r}.')
    return name.strip(), steps


def _found_coordinates(formula: str, frame: pd.DataFrame, crs: str | None) -> Any:
    names = frame.attrs.get("geometry_columns") or usual_coords(frame, crs)
    response = parse_formula(formula).response.casefold()
    return tuple(names) if names and response not in map(str.casefold, names) else None


def _kriging(formula: str, options: dict[str, Any]) -> Model:
    from quantfield import families, kernels
    from quantfield.kriging import Kriging

    kinds = {"family": (families, families.Family), "kernel": (kernels, kernels.Kernel)}
    for name, (module, base) in kinds.items():
        if options.get(name, "auto") != "auto":
            exported = {key: getattr(module, key) for key in module.__all__}
            choices = {
                re.sub("(?<=[a-z])(?=[A-Z])", "-", key).lower(): kind
                for key, kind in exported.items()
                if isinstance(kind, type) and issubclass(kind, base) and kind is not base
            }
            options[name] = _construct(name, *_read_call(name, options[name], choices))
    return Kriging(formula, **options)


def _joint(formula: str, options: dict[str, Any], found: Any) -> Model:
    from quantfield import joint

    structure: dict[str, Any] = {
        name: options.pop(name)
        for name in ("coords", "crs", "neighbors", "group", "time")
        if name in options
    }
    text = options.pop("dependence", None) or _default_dependence(structure, found)
    choices: dict[str, Callable[..., Any]] = {
        "none": lambda: None,
        "spatial": joint.Spatial,
        "exchangeable": joint.Exchangeable,
        "autoregressive": joint.Autoregressive,
        "temporal": joint.Temporal,
    }
    make, values, parameters = _read_call("dependence", text, choices)
    accepted = inspect.signature(make).parameters
    for name in structure.keys() - accepted.keys():
        raise InputError(f"{flag(name)} does not apply to --dependence {text}. Leave it out.")
    for name in ("group", "time"):
        if name in accepted and name not in structure:
            raise InputError(f"--dependence {text} needs {flag(name)}, the name of a column.")
    dependence = _construct("dependence", make, values, parameters | structure)
    return joint.JointQR(formula, dependence, **options)


def _default_dependence(structure: dict[str, Any], found: Any) -> str:
    if "group" in structure or "time" in structure:
        return "temporal" if "time" in structure else "exchangeable"
    if found and not structure:
        notify(
            f"The table has the coordinates {' and '.join(map(repr, found))}, so the dependence "
            "is spatial. For independent rows, add --dependence none."
        )
    return "spatial" if structure or found else "none"


def _read_call(
    option: str, text: str, choices: Mapping[str, Callable[..., Any]]
) -> tuple[Callable[..., Any], list[Any], dict[str, Any]]:
    """Read `name` or `name(value, parameter=value)`, whose values can only be literals."""
    match = _CALL.fullmatch(text)
    by_letters = {name.replace("-", ""): make for name, make in choices.items()}
    make = match and by_letters.get(re.sub("[-_ ]", "", match[1].lower().replace("é", "e")))
    if not match or not make:
        raise InputError(
            f"{flag(option)} cannot be {text!r}. Choose from: {', '.join(choices)}. "
            'Parameters go in brackets, as in "name(parameter=1)".'
        )
    try:
        call: Any = ast.parse("f" + (match[2] or "()"), mode="eval").body
        values = [ast.literal_eval(value) for value in call.args]
        return make, values, {word.arg: ast.literal_eval(word.value) for word in call.keywords}
    except (AttributeError, SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f'The parameters of {flag(option)} {text!r} must be numbers, as in "name(parameter=1)".'
        ) from None


def _construct(
    option: str, make: Callable[..., Any], values: list[Any], parameters: dict[str, Any]
) -> Any:
    signature = inspect.signature(make)
    try:
        signature.bind(*values, **parameters)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise InputError(f"{flag(option)}: {error}. Its parameters are: {known}.") from None
    return make(*values, **parameters)


def _neighbors(text: str) -> int | str | None:
    if text.isdecimal():
        return int(text)
    if text not in ("auto", "all"):
        raise InputError(f"--neighbors takes auto, all or a whole number, not {text!r}.")
    return None if text == "all" else text


def _bandwidth(words: list[str]) -> Any:
    if words == ["auto"]:
        return "auto"
    try:
        widths = tuple(map(float, words))
    except ValueError:
        raise InputError(f"--bandwidth takes auto or numbers, not {' '.join(words)!r}.") from None
    return widths[0] if len(widths) == 1 else widths
