"""The classes of a formula, which a held-out row may share with no fitted one."""

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans
from quantfield.data import table
from quantfield.data.design import Design
from quantfield.data.expression import read_expression


def classes_of(design: Design, frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each row's class, for each categorical factor of the formula."""
    classes = {}
    for text in design.classes:
        expression = read_expression(text)
        if all(table.matching_columns(frame, name) for name in expression.columns):
            classes[text] = table.labels(expression.evaluate(frame))
    return classes


def has_known_classes(design: Design, frame: pd.DataFrame) -> Booleans:
    """Which rows have only classes that the design has seen."""
    known = np.ones(len(frame), dtype=bool)
    for text, labels in classes_of(design, frame).items():
        known &= np.isin(labels, design.classes[text])
    return known
