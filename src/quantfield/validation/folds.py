"""Which rows are held out together, and which are fitted meanwhile."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.checks import check_count, check_positive
from quantfield.data import table
from quantfield.data.sample import Sample
from quantfield.errors import InputError, notify
from quantfield.geometry.blocks import block_labels, block_size_for, deal_folds
from quantfield.validation.models import points_of
from quantfield.wording import option

USUAL_COUNT = 5
BLOCKS_PER_FOLD = 5
NEVER = -1


class Folds(NamedTuple):
    """`fold` holds a position in `names` for each row, or NEVER for a row that is only fitted."""

    fold: Integers
    names: list[Any]
    description: str
    forward: bool = False

    def split(self, position: int) -> tuple[Booleans, Booleans]:
        """The rows to fit and the rows to score."""
        held = self.fold == position
        return (self.fold < position if self.forward else ~held), held


def make_folds(
    sample: Sample,
    frame: pd.DataFrame,
    folds: Any,
    *,
    group: str | None,
    time: str | None,
    block_size: float | None,
    test_values: Any,
    seed: int,
) -> Folds:
    """Folds over the sample's rows, from the options of `validate`."""
    rows, generator = sample.data.index.to_numpy(), np.random.default_rng(seed)
    blocks = isinstance(folds, str) and folds == "blocks"
    given = not blocks and (isinstance(folds, str) or np.ndim(folds) > 0)
    asked = {
        "spatial blocks": blocks or block_size is not None,
        "given folds": given,
        option("group", flag="fold-group"): group is not None,
        option("time", flag="fold-time"): time is not None,
    }
    if sum(asked.values()) > 1:
        both = " and ".join(name for name, wanted in asked.items() if wanted)
        raise InputError(f"Folds can be made in one way at a time, not by {both}.")
    if given:
        return _given(_fold_column(frame, folds).iloc[rows], test_values)
    if test_values is not None:
        raise InputError(
            f"{option('test_values')} picks among given folds: "
            f"set {option('folds')} to a column's name."
        )
    count = USUAL_COUNT if blocks else check_count(folds, option("folds"), 2)
    if time is not None:
        return _forward(table.numbers(table.column(frame, time))[rows], count, time)
    if group is not None:
        labels = _codes(table.column(frame, group).iloc[rows])[0]
        return _dealt(labels, count, generator, f"groups of {group}")
    if asked["spatial blocks"]:
        return _blocks(sample, points_of(sample, frame), count, block_size, generator)
    if count > len(rows):
        raise InputError(f"There are {len(rows)} complete rows, too few for {count} folds.")
    fold = generator.permutation(len(rows)) % count
    return Folds(fold, list(range(count)), f"{count} random folds")


def _fold_column(frame: pd.DataFrame, folds: Any) -> pd.Series:
    if isinstance(folds, str):
        if not table.matching_columns(frame, folds):
            raise InputError(
                f"{option('folds')} must be a number, 'blocks' or a column's name, and the table "
                f"has no column {folds!r}. "
                f"Its columns are {', '.join(map(repr, frame.columns[:30]))}."
            )
        return table.column(frame, folds)
    if np.shape(folds) != (len(frame),):
        raise InputError(
            f"{option('folds')} must hold one label for each of the {len(frame)} rows."
        )
    if isinstance(folds, pd.Series) and not folds.index.equals(frame.index):
        raise InputError("The index of folds is not the table's. Align them, or pass an array.")
    return pd.Series(folds, name=None)


def _codes(values: pd.Series) -> tuple[Integers, list[Any]]:
    """Each row's label as a position among the distinct ones, or NEVER where it is missing."""
    text = table.labels(values)
    missing = text == ""
    _note_missing(missing, str(values.name or "folds"))
    names = values[~missing].groupby(text[~missing]).first()
    names = names.sort_values() if table.is_number_like(names) else names
    return names.index.get_indexer(text), names.tolist()


def _note_missing(missing: Booleans, name: str) -> None:
    if missing.all():
        raise InputError(f"{name!r} is missing in every row, so it cannot make folds.")
    if missing.any():
        notify(f"{missing.sum()} row(s) lack {name!r}, so they are not scored.")


def _given(values: pd.Series, test_values: Any) -> Folds:
    fold, names = _codes(values)
    source = "the labels given" if values.name is None else f"column {values.name}"
    if test_values is not None:
        wanted = [test_values] if np.ndim(test_values) == 0 else list(test_values)
        known = [table.label_of(name) for name in names]
        texts = list(dict.fromkeys(map(table.label_of, wanted)))
        if not texts or not set(texts) <= set(known):
            raise InputError(
                f"The labels {texts} of {option('test_values')} are not all in {source}, "
                f"which holds {known[:20]}."
            )
        chosen = [known.index(text) for text in texts]
        fold, names = pd.Index(chosen).get_indexer(fold), [names[k] for k in chosen]
    if (fold == 0).all():
        raise InputError(f"Every row has one fold in {source}, which leaves nothing to fit.")
    counted = f"{len(names)} folds" if len(names) > 1 else f"the rows marked {names[0]}"
    return Folds(fold, names, f"{counted} from {source}")


def _dealt(labels: Integers, count: int, generator: np.random.Generator, units: str) -> Folds:
    distinct = int(labels.max()) + 1
    if distinct < 2:
        raise InputError(f"Folds need at least two {units}, but all rows are in one.")
    if distinct < count:
        notify(f"There are only {distinct} {units}, so each is a fold of its own.")
    count, fold = min(count, distinct), np.full(len(labels), NEVER)
    fold[labels != NEVER] = deal_folds(labels[labels != NEVER], count, generator)
    return Folds(fold, list(range(count)), f"{count} folds of {distinct:,} whole {units}")


def _blocks(
    sample: Sample, points: Floats, count: int, size: float | None, generator: np.random.Generator
) -> Folds:
    missing = np.isnan(points.sum(axis=1))
    _note_missing(missing, "a coordinate")
    if size is None:
        size = block_size_for(points[~missing], BLOCKS_PER_FOLD * count)
    labels = np.full(len(points), NEVER)
    size = check_positive(size, option("block_size", flag="fold-size"))
    labels[~missing] = block_labels(points[~missing], size)
    unit = sample.space.unit if sample.space else ""
    return _dealt(labels, count, generator, f"blocks of side {size:.4g} {unit}".strip())


def _forward(times: Floats, count: int, name: str) -> Folds:
    """Cut time into count + 1 spans of about equal rows; the first is never scored."""
    missing = np.isnan(times)
    _note_missing(missing, name)
    _, moment, sizes = np.unique(times[~missing], return_inverse=True, return_counts=True)
    if len(sizes) < 2:
        raise InputError(f"Column {name!r} holds a single time, so nothing comes after it.")
    before = np.cumsum(sizes) - sizes / 2
    shares = (
        np.arange(len(sizes)) if len(sizes) <= count + 1 else before * (count + 1) // len(moment)
    )
    span = np.unique(shares, return_inverse=True)[1]
    made = int(span.max())
    if made < count:
        notify(f"The times in {name!r} allow only {made} forward fold(s).")
    # A row of unknown time might be in the future, so it is placed after every fold.
    fold = np.full(len(times), made)
    fold[~missing] = span[moment] - 1
    return Folds(fold, list(range(made)), f"{made} folds forward in {name}", forward=True)
