"""From flags to a model."""

from __future__ import annotations

import ast
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from typing import Any

import pandas as pd

from quantfield.base import kinds
from quantfield.base.model import Model
from quantfield.cli.flags import FoldFlags, LatticeFlags, ModelFlags
from quantfield.data.coordinates import find_coords
from quantfield.data.formula import parse_formula
from quantfield.errors import InputError, notify
from quantfield.wording import flag_name, option

_CALL = re.compile(r"\s*([\w -]+?)\s*(\(.{0,2000}\))?\s*")


def given_flags(flags: Any) -> dict[str, Any]:
    """The flags of a group that the user set."""
    switches = {f.name: f.default for f in fields(flags) if isinstance(f.default, bool)}
    return {k: v for k, v in asdict(flags).items() if v is not switches.get(k)}


def check_applies(flags: ModelFlags) -> dict[str, Any]:
    """The model's flags that were given, after refusing any that it would ignore."""
    given = given_flags(flags)
    del given["model"], given["seed"]
    if stray := [name for name in given if name not in flags_of(flags.model)]:
        name = stray[0]
        owners = " or ".join(kind for kind in kinds.BUILT_IN if name in flags_of(kind))
        remedy = "Leave it out, or change the model."
        if f"fold_{name}" in _field_names(FoldFlags):
            remedy += f" To shape the folds of validate, use --fold-{name}."
        flag = option(name, False) if given[name] is False else option(name)
        raise InputError(f"{flag} applies to --model {owners}, not {flags.model}. {remedy}")
    return given


def flags_of(kind: str) -> set[str]:
    """The flags that apply to a kind of model: one for each of its fields, or its dependence's."""
    names = _field_names(kinds.model_class(kind))
    if "dependence" in names:
        for dependence in _dependences().values():
            names += _field_names(dependence)
    return set(map(flag_name, names)) & set(_field_names(ModelFlags))


def build_model(formula: str, flags: ModelFlags, frame: pd.DataFrame, *, gridded: bool) -> Model:
    """The model that the flags describe. `gridded` says that a default grid will be needed."""
    model_class: type[Any] = kinds.model_class(flags.model)
    arguments = {flag_name(name): name for name in _field_names(model_class)}
    options = {arguments.get(name, name): value for name, value in check_applies(flags).items()}
    if "neighbors" in options:
        options["neighbors"] = _neighbors(options["neighbors"])
    if "bandwidth" in options:
        options["bandwidth"] = _bandwidth(options["bandwidth"])
    if "limits" in options:
        options["limits"] = _limits(options["limits"])
    if flags.model == "kriging":
        options |= _kriging_parts(options)
    found = _found_coordinates(formula, frame, flags.crs)
    if "dependence" in arguments:
        structure = {
            name: value for name, value in options.items() if name not in arguments.values()
        }
        options = {name: value for name, value in options.items() if name not in structure}
        options["dependence"] = _dependence(options.get("dependence"), structure, found)
    elif found and (gridded or "crs" in options) and not model_class(formula).roles().spatial:
        # A model that needs no positions looks for none, so it is told where they are.
        options.setdefault("coords", found)
    return model_class(formula, **options)


def _field_names(dataclass: type) -> list[str]:
    return [field.name for field in fields(dataclass)]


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


def _found_coordinates(
    formula: str, frame: pd.DataFrame, crs: str | None
) -> tuple[str, ...] | None:
    names = find_coords(frame, crs)
    response = parse_formula(formula).response.casefold()
    return names if names and response not in map(str.casefold, names) else None


def _kriging_parts(options: dict[str, Any]) -> dict[str, Any]:
    """The family and the kernel, from text such as ``student(df=4)``."""
    from quantfield import families, kernels

    homes = {"family": (families, families.Family), "kernel": (kernels, kernels.Kernel)}
    parts = {}
    for name, (module, base) in homes.items():
        if options.get(name, "auto") != "auto":
            exported = {key: getattr(module, key) for key in module.__all__}
            choices = {
                re.sub("(?<=[a-z])(?=[A-Z])", "-", key).lower(): value
                for key, value in exported.items()
                if isinstance(value, type) and issubclass(value, base) and value is not base
            }
            parts[name] = _construct(name, *_read_call(name, options[name], choices))
    return parts


def _dependences() -> dict[str, type]:
    from quantfield import joint

    return {
        "spatial": joint.Spatial,
        "exchangeable": joint.Exchangeable,
        "autoregressive": joint.Autoregressive,
        "temporal": joint.Temporal,
    }


def _dependence(text: str | None, structure: dict[str, Any], found: Any) -> Any:
    """The dependence of --dependence, with the options in `structure` that other flags gave."""
    text = text or _default_dependence(structure, found)
    choices: dict[str, Callable[..., Any]] = {"none": lambda: None, **_dependences()}
    make, values, parameters = _read_call("dependence", text, choices)
    accepted = inspect.signature(make).parameters
    if stray := [name for name in structure if name not in accepted]:
        raise InputError(f"{option(stray[0])} does not apply to --dependence {text}. Leave it out.")
    for name in ("group", "time"):
        if name in accepted and name not in structure:
            raise InputError(f"--dependence {text} needs {option(name)}, the name of a column.")
    return _construct("dependence", make, values, parameters | structure)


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
    argument: str, text: str, choices: Mapping[str, Callable[..., Any]]
) -> tuple[Callable[..., Any], list[Any], dict[str, Any]]:
    """Read `name` or `name(value, parameter=value)`, whose values can only be literals."""
    match = _CALL.fullmatch(text)
    by_letters = {name.replace("-", ""): make for name, make in choices.items()}
    make = match and by_letters.get(re.sub("[-_ ]", "", match[1].lower().replace("é", "e")))
    if not match or not make:
        raise InputError(
            f"{option(argument)} cannot be {text!r}. Choose from: {', '.join(choices)}. "
            'Parameters go in brackets, as in "name(parameter=1)".'
        )
    try:
        call: Any = ast.parse("f" + (match[2] or "()"), mode="eval").body
        values = [ast.literal_eval(value) for value in call.args]
        return make, values, {word.arg: ast.literal_eval(word.value) for word in call.keywords}
    except (AttributeError, SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"The parameters of {option(argument)} {text!r} must be numbers, "
            'as in "name(parameter=1)".'
        ) from None


def _construct(
    argument: str, make: Callable[..., Any], values: list[Any], parameters: dict[str, Any]
) -> Any:
    signature = inspect.signature(make)
    try:
        signature.bind(*values, **parameters)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise InputError(f"{option(argument)}: {error}. Its parameters are: {known}.") from None
    return make(*values, **parameters)


def _neighbors(text: str) -> int | str | None:
    if text.isdecimal():
        return int(text)
    if text not in ("auto", "all"):
        raise InputError(f"--neighbors takes auto, all or a whole number, not {text!r}.")
    return None if text == "all" else text


def _limits(words: list[str]) -> Any:
    lowered = [word.lower() for word in words]
    if lowered in (["auto"], ["none"]):
        return "auto" if lowered == ["auto"] else None
    try:
        low, high = (None if word == "none" else float(word) for word in lowered)
    except ValueError:
        raise InputError(
            "--limits takes a floor and a ceiling, each a number or none, as in --limits 0 none, "
            f"not {' '.join(words)!r}."
        ) from None
    return low, high


def _bandwidth(words: list[str]) -> Any:
    if words == ["auto"]:
        return "auto"
    try:
        widths = tuple(map(float, words))
    except ValueError:
        raise InputError(f"--bandwidth takes auto or numbers, not {' '.join(words)!r}.") from None
    return widths[0] if len(widths) == 1 else widths
