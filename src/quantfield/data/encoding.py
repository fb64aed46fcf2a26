"""How one factor of a formula becomes columns: numbers, categories, polynomials and splines.

An encoding is a plain dict learnt from the training rows, so that a model file can hold it.
The bases are those of R's poly, bs and ns.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, State
from quantfield.data import table
from quantfield.data.expression import Expression
from quantfield.data.marks import read_cell
from quantfield.errors import InputError
from quantfield.state import NewerStateError, check_keys

MAX_BASIS = 200

# What each kind of encoding holds beside "kind".
_KEYS = {
    "number": (),
    "truth": (),
    "category": ("levels",),
    "poly": ("centres", "norms", "unit"),
    "power": ("degree",),
    "spline": ("knots", "degree", "natural"),
}


def learn_encoding(expression: Expression, values: pd.Series) -> State:
    """Fix a factor's categories, knots or centre from complete training rows."""
    encoder = expression.encoder
    learn: Callable[..., State]
    argument: Any
    if encoder in ("factor", "as.factor", "C"):
        learn, argument = _learn_categories, values
    elif encoder is None and expression.is_truth:
        return {"kind": "truth"}
    elif encoder is None and not table.is_number_like(values):
        _refuse_numbers_with_stray_text(values)
        learn, argument = _learn_categories, values
    else:
        learn, argument = _NUMERIC_ENCODERS[encoder], table.numbers(values)
    try:
        return learn(argument, *expression.arguments, **expression.options)
    except TypeError:
        raise InputError(
            f"The options of {expression.text!r} are not understood. The forms are "
            "factor(x, levels=c(...)), poly(x, degree, raw=FALSE), bs(x, df, knots=c(...), "
            "degree=3), ns(x, df, knots=c(...)) and scale(x)."
        ) from None
    except ValueError as error:
        raise InputError(f"In the term {expression.text!r}, {error}.") from None


def check_encoding(stored: State) -> State:
    """An encoding from a model file, unless it holds what this version would pass over."""
    if stored["kind"] not in _KEYS:
        raise NewerStateError(f"its formula has a term of the kind {stored['kind']!r:.40}")
    check_keys(stored, "kind", *_KEYS[stored["kind"]])
    return stored


def encode(
    encoding: State, values: pd.Series, *, full: bool = False, unseen: Floats | None = None
) -> Floats:
    """The factor's columns. A category loses its first level unless `full`.

    A class that was not seen in training is refused, unless `unseen` gives its share in each level.
    """
    kind = encoding["kind"]
    if kind == "category":
        return _indicators(encoding["levels"], values, unseen)[:, 0 if full else 1 :]
    x = table.numbers(values)
    if kind == "truth" and full:
        return np.column_stack([1 - x, x])
    if kind in ("number", "truth"):
        return x[:, None]
    if kind == "poly":
        return _polynomials(x, encoding["centres"], encoding["norms"], encoding["unit"])
    if kind == "power":
        return x[:, None] ** np.arange(1, _whole(encoding["degree"], "the degree", 1) + 1)
    return _splines(x, np.asarray(encoding["knots"]), encoding["degree"], encoding["natural"])


def suffixes(encoding: State, *, full: bool = False) -> list[str]:
    """What each column adds to the factor's name."""
    if encoding["kind"] == "category":
        levels = encoding["levels"]
        return [f"[{level}]" for level in levels] if full else [f"[T.{v}]" for v in levels[1:]]
    if encoding["kind"] == "truth" and full:
        return ["[False]", "[True]"]
    count = encode(encoding, pd.Series([0.0])).shape[1]
    return [""] if count == 1 else [f"[{number}]" for number in range(1, count + 1)]


def _refuse_numbers_with_stray_text(values: pd.Series) -> None:
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind == "b":
        return
    is_text = pd.to_numeric(values.astype(object), errors="coerce").isna().to_numpy()
    texts = values[is_text].unique()
    are_limits = 0 < len(texts) < 100 and all(read_cell(str(text)) for text in texts)
    if are_limits and values[~is_text].nunique() > 10:
        table.refuse_text(values, is_text)
    if 0 < is_text.mean() < 0.5 and values[~is_text].nunique() > 10:
        table.refuse_cell(
            values,
            is_text,
            f"is text among numbers. Correct it, or write factor({values.name}) for categories",
        )


def _learn_categories(values: pd.Series, levels: list[Any] | None = None) -> State:
    if levels is None:
        distinct = values.drop_duplicates()
        is_ordered = values.dtype != object
        found = (
            table.labels(distinct.sort_values()) if is_ordered else np.sort(table.labels(distinct))
        )
        levels = found.tolist()
    names = list(dict.fromkeys(map(table.label_of, levels)))
    if len(names) < 2:
        raise ValueError(
            f"the only category is {names[0]!r}, so it is constant and its effect cannot be "
            "estimated. Remove it from the formula"
        )
    return {"kind": "category", "levels": names}


def _indicators(levels: list[str], values: pd.Series, shares: Floats | None) -> Floats:
    codes = pd.Index(levels).get_indexer(table.labels(values))
    if (codes < 0).any() and shares is None:
        unseen = str(table.labels(values)[codes < 0][0])
        known = ", ".join(map(repr, levels[:20])) + (", ..." if len(levels) > 20 else "")
        raise InputError(
            f"Column {values.name!r} holds the category {unseen!r}, which was not seen in "
            f"training ({known}). Recode it, or leave those cells empty."
        )
    indicators = (codes[:, None] == np.arange(len(levels))).astype(np.float64)
    indicators[codes < 0] = shares
    return indicators


def _whole(value: Any, what: str, least: int) -> int:
    if isinstance(value, str | list) or not least <= value <= MAX_BASIS or value != int(value):
        raise ValueError(f"{what} must be a whole number from {least} to {MAX_BASIS}")
    return int(value)


def _learn_scale(x: Floats) -> State:
    if np.ptp(x) == 0:
        raise ValueError("the values are constant")
    return {
        "kind": "poly",
        "centres": [float(x.mean())],
        "norms": [float(x.std(ddof=1))],
        "unit": 1,
    }


def _learn_poly(x: Floats, degree: int = 1, raw: bool = False) -> State:
    """Stieltjes' recurrence for the polynomials that are orthonormal over the training rows."""
    degree = _whole(degree, "the degree", 1)
    if raw:
        return {"kind": "power", "degree": degree}
    if np.unique(x).size <= degree:
        raise ValueError("the degree must be below the number of distinct values")
    unit = x.size**-0.5
    before, current = np.zeros_like(x), np.full_like(x, unit)
    centres: list[float] = []
    norms: list[float] = []
    for _ in range(degree):
        centres.append(float(x @ current**2))
        following = (x - centres[-1]) * current - (norms[-1] if norms else 0) * before
        norms.append(float(np.linalg.norm(following)))
        before, current = current, following / norms[-1]
    return {"kind": "poly", "centres": centres, "norms": norms, "unit": unit}


def _polynomials(x: Floats, centres: list[float], norms: list[float], unit: float) -> Floats:
    columns = [np.zeros_like(x), np.full_like(x, unit)]
    for centre, norm, norm_before in zip(centres, norms, [0, *norms[:-1]], strict=True):
        columns.append(((x - centre) * columns[-1] - norm_before * columns[-2]) / norm)
    return np.column_stack(columns[2:])


def _learn_bs(x: Floats, df: int | None = None, knots: Any = None, degree: int = 3) -> State:
    degree = _whole(degree, "the degree", 1)
    return {"kind": "spline", "knots": _knots(x, df, knots, degree), "degree": degree, "natural": 0}


def _learn_ns(x: Floats, df: int | None = None, knots: Any = None) -> State:
    return {"kind": "spline", "knots": _knots(x, df, knots, 1), "degree": 3, "natural": 1}


_NUMERIC_ENCODERS: dict[str | None, Callable[..., State]] = {
    None: lambda x: {"kind": "number"},
    "poly": _learn_poly,
    "bs": _learn_bs,
    "ns": _learn_ns,
    "scale": _learn_scale,
}


def _knots(x: Floats, df: int | None, knots: Any, least_df: int) -> list[float]:
    if knots is None:
        count = 0 if df is None else _whole(df, "df", least_df) - least_df
        knots = np.quantile(x, np.arange(1, count + 1) / (count + 1))
    elif df is not None:
        raise ValueError("give df or knots, not both")
    result = np.r_[x.min(), np.sort(np.atleast_1d(np.asarray(knots, dtype=float))), x.max()]
    if not (np.diff(result) > 0).all():
        raise ValueError("the knots must differ and lie inside the data's range. Use fewer")
    return list(result.tolist())


def _splines(x: Floats, knots: Floats, degree: int, natural: bool) -> Floats:
    from scipy.interpolate import BSpline

    padded = np.pad(knots, _whole(degree, "the degree", 1), mode="edge")
    basis = BSpline(padded, np.eye(padded.size - degree - 1)[:, 1:], degree)
    if not natural:
        return np.asarray(basis(x))
    # Keep the combinations with no curvature at either end, and continue them as lines.
    straight = np.linalg.qr(basis(knots[[0, -1]], 2).T, mode="complete").Q[:, 2:]
    inside = np.clip(x, knots[0], knots[-1])
    return np.asarray((basis(inside) + (x - inside)[:, None] * basis(inside, 1)) @ straight)
