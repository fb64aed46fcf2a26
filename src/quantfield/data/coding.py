"""Which levels of its categories each term of a formula gets, by the rules of R."""

import itertools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from quantfield.arrays import Floats

Terms = Sequence[tuple[str, ...]]
# For each factor of each term, whether a category keeps its first level.
Coding = list[list[bool]]


def full_levels(terms: Terms, categories: Collection[str]) -> Coding:
    """A category drops its first level if an earlier term holds the rest of its own term."""
    coding = []
    earlier: list[set[str]] = [set()]
    for term in terms:
        rests = [set(term) - {text} for text in term]
        coding.append([not any(rest <= other for other in earlier) for rest in rests])
        earlier.append(set(term))
    if () not in terms:  # The first category then takes the intercept's place.
        for term, full in zip(terms, coding, strict=True):
            if places := [place for place, text in enumerate(term) if text in categories]:
                full[places[0]] = True
                break
    return coding


def format1_levels(terms: Terms, categories: Collection[str]) -> Coding:
    """The rule of format 1, which asked for the very rest of the term."""
    spanned: set[frozenset[str]] = set()
    coding = []
    for term in terms:
        coding.append([frozenset(term) - {text} not in spanned for text in term])
        spanned.add(frozenset(term))
        if len(term) == 1 and term[0] in categories:
            spanned.add(frozenset())
    return coding


def aliased_columns(
    terms: Terms, coding: Coding, widths: Mapping[str, int], categories: Collection[str]
) -> list[int]:
    """The columns that earlier ones determine whatever the data, as `lm` leaves them out.

    One is the last cell of ``f:g`` beside an intercept. They are found on made-up rows, so that a
    column that only the user's data make redundant is still refused. `widths` counts each factor's
    columns, a category's first level included.
    """
    if not any(
        len(term) > 1 and is_full and text in categories
        for term, full in zip(terms, coding, strict=True)
        for text, is_full in zip(term, full, strict=True)
    ):
        return []
    cells = sum(int(np.prod([widths[text] for text in term])) for term in terms)
    count, random = 16 * cells, np.random.default_rng(0)
    values = {
        text: np.eye(width)[random.integers(width, size=count)]
        if text in categories
        else random.standard_normal((count, width))
        for text, width in widths.items()
    }
    blocks = []
    for term, full in zip(terms, coding, strict=True):
        firsts = [int(text in categories and not f) for text, f in zip(term, full, strict=True)]
        factors = [values[text][:, first:] for text, first in zip(term, firsts, strict=True)]
        blocks.append(interaction(factors, count))
    left = np.abs(np.diag(np.linalg.qr(np.hstack(blocks), mode="r")))
    return list(itertools.compress(itertools.count(), left < 1e-8))


def interaction(factors: Sequence[Floats], rows: int) -> Floats:
    """Every product of one column from each factor, with the last factor varying fastest."""
    product = np.ones((rows, 1))
    for columns in factors:
        width = product.shape[1] * columns.shape[1]
        product = (product[:, :, None] * columns[:, None, :]).reshape(rows, width)
    return product
