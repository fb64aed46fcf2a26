"""A table in sections, each under a row that holds only its title, such as an analyte's name."""

from __future__ import annotations

import numpy as np

from quantfield.arrays import Booleans
from quantfield.io.rows import is_word

SECTION = "Section"


def section_titles(cells: np.ndarray) -> tuple[Booleans, np.ndarray] | None:
    """Which rows are titles, and each row's title; None unless the sections repeat their sites."""
    if cells.shape[1] < 3 or not len(cells) or np.count_nonzero(cells[0] != "") != 1:
        return None
    filled = cells != ""
    column = int(filled[0].argmax())
    is_title = (filled.sum(axis=1) == 1) & filled[:, column]
    titles = cells[is_title, column]
    names = set(titles.tolist())
    if len(names) < 2 or len(titles) > len(cells) / 3 or not all(map(is_word, names)):
        return None
    section = np.cumsum(is_title) - 1
    in_use = filled[~is_title].any(axis=0)
    labels = cells[~is_title, column if in_use[column] else int(in_use.argmax())].tolist()
    # A well with no results is a lone cell too, but its name stands among the other rows.
    if names & set(labels):
        return None
    within = len(set(zip(section[~is_title].tolist(), labels, strict=True)))
    return (is_title, titles[section]) if within >= 1.5 * len(set(labels)) else None
