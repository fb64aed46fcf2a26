"""The report's tables and code, as plain text."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from quantfield.base.model import Fit
from quantfield.data import table

Table = list[list[str]]
SHOWN_ROWS = 10
_SIGNS = {table.LEFT: "<", table.OBSERVED: "", table.RIGHT: ">"}


def headline_facts(fit: Fit) -> dict[str, str]:
    """What was fitted to what."""
    facts = {
        "Model": type(fit.model).__name__,
        "Formula": fit.model.formula,
        "Rows": f"{len(fit.sample):,}",
    }
    if censored := np.count_nonzero(fit.sample.censoring):
        facts["Censored"] = f"{censored:,}"
    if fit.space is not None:
        facts["Coordinates"] = ", ".join(fit.space.columns)
        facts["CRS"] = (fit.space.crs or "none")[:60]
    return facts


def column_table(fit: Fit) -> Table:
    """The role and range of each column in use, under a heading row."""
    rows = [["Column", "Role", "Distinct", "Minimum", "Median", "Maximum"]]
    for name, values in fit.sample.data.items():
        figures = ["", "", ""]
        if table.is_number_like(values):
            figures = [_cell(value) for value in (values.min(), values.median(), values.max())]
        rows.append([str(name), _role(fit, name), f"{values.nunique():,}", *figures])
    return rows


def _role(fit: Fit, name: Any) -> str:
    roles = {
        "response": name == fit.design.response,
        "coordinate": fit.space is not None and name in fit.space.columns,
        "covariate": name in fit.design.covariates,
        "group": name in fit.design.formula.groups,
    }
    roles |= {role: True for role, column in fit.model.roles().columns.items() if column == name}
    return ", ".join(role for role, has in roles.items() if has)


def first_rows(fit: Fit) -> Table:
    """The first rows as they were read, so that a misread file shows."""
    head = fit.sample.data.head(SHOWN_ROWS).astype(object).map(_cell)
    signs = np.array([_SIGNS[side] for side in fit.sample.censoring[:SHOWN_ROWS]], dtype=object)
    head[fit.design.response] = signs + head[fit.design.response].to_numpy(dtype=object)
    body = [[str(row + 1), *cells] for row, *cells in head.itertuples(name=None)]
    return [["Row", *map(str, head.columns)], *body]


def _cell(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float) else table.label_of(value)[:200]


def summary_without_notices(fit: Fit) -> str:
    """The fit's summary; its notices have a section of their own."""
    summary = str(fit.summary())
    for text in fit.notices:
        # A summary may wrap a notice anywhere, even within a word.
        wrapped = r"\s*".join(map(re.escape, "".join(text.split())))
        if wrapped:
            summary = re.sub(rf"^.*{wrapped}.*\n?", "", summary, flags=re.MULTILINE)
    return summary.strip().removesuffix("Notices:").strip()


def option_table(model: Any) -> Table:
    """Every option of the model, and whether it was left at its default."""
    rows = [["Option", "Value", "Source"]]
    for field in dataclasses.fields(model):
        value = getattr(model, field.name)
        rows.append(
            [field.name, source_of(value), "default" if _is_default(field, value) else "given"]
        )
    return rows


def _is_default(field: dataclasses.Field[Any], value: Any) -> bool:
    return not field.init or repr(value) == repr(field.default)


def source_of(value: Any) -> str:
    """Python code for a model or one of its options, leaving out the defaults."""
    if isinstance(value, np.ndarray | pd.Series):
        return repr(value.tolist())
    package = [*type(value).__module__.split("."), ""][:2]
    if package[0] != "quantfield":
        return repr(value)
    prefix = f"qf.{package[1]}." if package[1] in ("families", "kernels") else "qf."
    if not dataclasses.is_dataclass(value):
        return prefix + repr(value)
    arguments = [
        ("" if field.name == "formula" else f"{field.name}=")
        + source_of(getattr(value, field.name))
        for field in dataclasses.fields(value)
        if not _is_default(field, getattr(value, field.name))
    ]
    return f"{prefix}{type(value).__name__}({', '.join(arguments)})"


def python_code(fit: Fit) -> str:
    """A script that gives this fit from the table `data`."""
    seed = f", seed={fit.seed}" if fit.seed else ""
    return "\n".join(
        [
            "import quantfield as qf",
            "",
            f"model = {source_of(fit.model)}",
            f"fit = model.fit(data{seed})",
            'fit.report("report.html")',
        ]
    )
