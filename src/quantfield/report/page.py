"""Assemble the report. Every piece of users' text passes through the template's escaping."""

from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from quantfield import __version__
from quantfield.base.model import Fit
from quantfield.checks import check_count
from quantfield.data.sample import Sample
from quantfield.errors import InputError, QuantfieldError, collect_notices, notify
from quantfield.io.atomic import atomic_path, check_destination
from quantfield.progress import Progress
from quantfield.report import description, figures
from quantfield.text import printable
from quantfield.validation import Validation, validate
from quantfield.validation.models import as_fitted
from quantfield.validation.sites import can_stay_whole, repeated_sites
from quantfield.wording import option

MOST_ROWS_FOR_FOLDS, MOST_HELD_OUT = 5000, 2000
_FEWEST_HELD_SITES = 200


def write_report(
    fit: Fit,
    path: str | PathLike[str],
    *,
    folds: Any = "auto",
    validation: Validation | None = None,
    title: str | None = None,
    command: str | None = None,
    seed: int = 0,
    progress: Progress = False,
    client: Any = None,
) -> Path:
    """Write the data, the choices made, figures, calibration and warnings as one HTML file.

    The page needs no network and runs no script. It shows the first rows of the data.

    Args:
        fit: Any fit.
        path: The page to write.
        folds: How calibration is measured, by fitting again. "auto" is five random folds or, above
            5,000 rows, one refit with a random part held out; both keep each site's rows together.
            None leaves calibration out, and anything else goes to `validate`.
        validation: A result of `validate` to show instead, such as one with grouped folds.
        title: The page's heading.
        command: The command line to show in place of Python code.
        seed: As for `validate`.
        progress: As for `validate`.
        client: As for `validate`.

    Returns:
        The path that was written.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"A report describes a fit, not {type(fit).__name__}. Call model.fit.")
    check_destination(path)
    check_count(seed, option("seed"), 0)
    automatic = isinstance(folds, str) and folds == "auto"
    if validation is not None and not (isinstance(validation, Validation) and automatic):
        raise InputError("validation takes a result of qf.validate, and cannot go with folds.")
    if validation is not None and validation.model.formula != fit.model.formula:
        raise InputError(f"That validation is of another model: {validation.model.formula}.")
    with collect_notices(quiet=True) as notices:
        if validation is None and folds is not None:
            options = _usual_folds(fit.sample, seed) if automatic else {"folds": folds}
            try:
                validation = validate(
                    *as_fitted(fit), **options, seed=seed, progress=progress, client=client
                )
            except QuantfieldError as error:
                if not automatic:
                    raise
                notify(f"Calibration could not be measured. {error}")
        results = figures.result_figures(fit)
    if validation is not None:
        notices += validation.notices
    page = _template().render(
        title=title or fit.model.formula,
        version=__version__,
        facts=description.headline_facts(fit),
        warnings=list(dict.fromkeys([*fit.notices, *notices])),
        columns=description.column_table(fit),
        first_rows=description.first_rows(fit),
        data_figure=figures.data_figure(fit),
        summary=description.summary_without_notices(fit),
        options=description.option_table(fit.model),
        results=results,
        calibration=validation and _calibration(validation),
        command=command,
        code=description.python_code(fit),
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(path)


def _usual_folds(sample: Sample, seed: int) -> dict[str, Any]:
    """One refit keeps the sites as dense as in the real fit, which a smaller sample would not."""
    rows = len(sample)
    if rows <= MOST_ROWS_FOR_FOLDS:
        return {"folds": 5}
    units, label = repeated_sites(sample, sample.data), "at random by site"
    if units is None or not can_stay_whole(units, sample):
        units, label = np.arange(rows), "at random"
    count = int(units.max()) + 1
    # A few sites say little about the others, however many rows they hold.
    wanted = min(count // 5, max(MOST_HELD_OUT * count // rows, _FEWEST_HELD_SITES))
    held = np.random.default_rng(seed).permutation(count)[units] < wanted
    return {"folds": np.where(held, label, "fitted"), "test_values": label}


def _calibration(validation: Validation) -> dict[str, Any]:
    return {
        "rows": f"{len(validation.predictions):,}",
        "folds": validation.folds,
        "baseline": validation.baseline and validation.baseline.formula,
        "verdict": validation._verdict(),
        "overall": validation._overall(),
        "by_level": validation._by_level(),
        "figure": figures.embed(validation.plot(), "Calibration and loss on held-out rows"),
    }


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    source = resources.files("quantfield.report").joinpath("page.html")
    return environment.from_string(source.read_text(encoding="utf-8"))
