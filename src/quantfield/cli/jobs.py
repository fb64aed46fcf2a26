"""What each command does. Outputs are checked before any work starts."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from quantfield import datasets
from quantfield.base.model import Fit
from quantfield.cli import terminal
from quantfield.cli.flags import (
    FoldFlags,
    LatticeFlags,
    OutputFlags,
    PlaceFlags,
    ReadFlags,
    RunFlags,
)
from quantfield.cli.inputs import Training, read_beside, read_options
from quantfield.cli.models import flag, given_flags, with_lags
from quantfield.cluster import connect
from quantfield.data.formula import parse_formula
from quantfield.errors import InputError
from quantfield.io import modelfile
from quantfield.io.atomic import atomic_path, check_destination, same_file
from quantfield.io.options import ReadOptions
from quantfield.io.table_writers import Block
from quantfield.io.tables import is_raster, read_with
from quantfield.mapping import polygons, write
from quantfield.mapping.planning import split_options

_FOR_POLYGONS = ("polygons", "polygons_layer", "simulations")
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


@dataclass(frozen=True)
class MapRequest:
    """The map that `map` or `predict` is to write."""

    output: str
    plot: str | None
    resume: bool | None
    what: OutputFlags
    where: PlaceFlags
    seed: int = 0

    def options(self) -> dict[str, Any]:
        """The options of `write_map`, with `at` still a list of paths."""
        options = given_flags(self.what) | given_flags(self.where)
        for name in [name for name in options if options[name] == [] and name != "levels"]:
            raise InputError(f"{flag(name)} needs at least one value.")
        if "set" in options:
            options["fixed"] = dict(map(_setting, options.pop("set")))
        return {name: value for name, value in options.items() if name not in _FOR_POLYGONS}

    def check(self, kind: str, source: str) -> None:
        """Refuse what is wrong with the request whatever the data."""
        where = self.where
        outputs, _ = split_options(kind, self.options())
        polygons.check_simulations(kind, outputs, where.simulations)
        inputs = [path for path in (*(where.at or ()), where.mask, where.polygons) if path]
        write.check_outputs(self.output, self.plot, inputs=[source, *inputs], resume=self.resume)
        for path in inputs:
            is_raster(path)  # Finds a mistyped path now, rather than after a long fit.
        if where.polygons is not None:
            polygons.check_summary_path(self.output)
            if self.plot or self.resume is not None:
                raise InputError("--plot and --resume apply to a map, not to --polygons.")
        elif unused := [name for name in given_flags(where) if name in _FOR_POLYGONS]:
            raise InputError(f"{flag(unused[0])} needs --polygons.")

    @property
    def table(self) -> str | None:
        """The file of --at, if it is a table."""
        at = self.where.at or []
        return at[0] if len(at) == 1 and not is_raster(at[0]) else None

    def write(self, fit: Fit, targets: pd.DataFrame | None, running: RunFlags, client: Any) -> None:
        """Predict and write, at `targets` if the table of --at has been read."""
        options: dict[str, Any] = self.options() | {"progress": not running.quiet, "client": client}
        options |= {} if targets is None else {"at": targets}
        if (zones := self.where.polygons) is not None:
            options |= {"layer": self.where.polygons_layer, "simulations": self.where.simulations}
            found = polygons.summarise_polygons(fit, zones, seed=self.seed, **options)
            polygons.write_summaries(found, self.output)
        else:
            write.write_map(fit, self.output, plot=self.plot, resume=self.resume, **options)
        _announce(running, self.output, self.plot)


@dataclass(frozen=True)
class Scorecard:
    """The files that `validate` is to write."""

    scores: str | None
    predictions: str | None
    plot: str | None


def demo(folder: str) -> None:
    """Map the bundled zinc data, and leave them beside the map to try other commands on."""
    from quantfield.kriging import Kriging

    samples, cells = datasets.meuse(), datasets.meuse_grid()
    home = Path(folder).expanduser()
    try:
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Set -o.") from error
    fit = Kriging("zinc ~ sqrt(dist)", coords=("x", "y"), crs=28992).fit(samples, progress=True)
    terminal.show(fit.summary())
    write.write_map(fit, home / "zinc.tif", at=cells, exceed=500, plot=home / "zinc.png")
    for name, frame in (("meuse.csv", samples), ("meuse_grid.csv", cells)):
        if not (home / name).exists():
            _write_table(frame, str(home / name))
    terminal.show(
        f"\nWrote {home / 'zinc.png'} and {home / 'zinc.tif'}. In that folder, this repeats it:\n"
        '  quantfield map meuse.csv "zinc ~ sqrt(dist)" --crs 28992 --at meuse_grid.csv '
        "--exceed 500 -o zinc.tif --plot zinc.png"
    )


def fit_and_map(training: Training, request: MapRequest, running: RunFlags) -> None:
    """The `map` command."""
    request.check(training.flags.model, training.path)
    model, frame = training.load(gridded=request.where.at is None)
    targets = None
    if request.table is not None:
        own = ReadOptions(labels=_text_columns(frame), wanted=training.mentions())
        targets = read_beside(request.table, own, read_options(training.reading))
        response = parse_formula(training.formula).response
        if response.casefold() in (name.casefold() for name in targets.columns):
            targets = with_lags(targets, response, training.lattice, incomplete="keep")
    if targets is not None or request.where.at is None:
        training.check_covariates(frame, targets, request.options().get("fixed", {}))
    with connect(running.scheduler) as client:
        fit = model.fit(frame, seed=training.flags.seed, progress=not running.quiet, client=client)
        del frame
        if not running.quiet:
            terminal.show(fit.summary(), aside=request.output == "-")
        request.write(fit, targets, running, client)


def fit_and_save(
    training: Training, output: str, plot: str | None, checkpoint: str | None, running: RunFlags
) -> None:
    """The `fit` command."""
    if checkpoint is not None and training.flags.model != "joint":
        raise InputError("--checkpoint applies only to --model joint. Leave it out.")
    for path in filter(None, (output, checkpoint)):
        taken = (*write.RASTER_WRITERS, *write.TABLE_WRITERS, *_SHAPEFILE_PARTS)
        if path == "-" or Path(path).suffix.lower() in taken:
            raise InputError(
                f"`fit` writes a model file, so end {path} in .qf. For a map, use `quantfield map`."
            )
        _check_files(training.path, [path], plot)
    model, frame = training.load()
    options: dict[str, Any] = {"checkpoint": checkpoint} if checkpoint else {}
    with connect(running.scheduler) as client:
        options |= {"seed": training.flags.seed, "progress": not running.quiet, "client": client}
        fit = model.fit(frame, **options)
    modelfile.save(fit, output, command=terminal.typed_command())
    if not running.quiet:
        terminal.show(fit.summary())
    if plot is not None:
        _save_figure(fit.plot(), plot)
    _announce(running, output, plot)


def predict(
    path: str, request: MapRequest, lattice: LatticeFlags, reading: ReadFlags, running: RunFlags
) -> None:
    """The `predict` command."""
    fit = modelfile.load(path)
    request.check(fit.kind, path)
    targets = None
    if request.table is not None:
        used = fit.sample.data
        options = replace(read_options(reading), labels=_text_columns(used), wanted=" ".join(used))
        targets = read_with(request.table, options)
        targets = with_lags(targets, fit.design.response, lattice, incomplete="keep")
    elif unused := given_flags(reading) | given_flags(lattice):
        raise InputError(f"{flag(next(iter(unused)))} applies to a table given with --at.")
    with connect(running.scheduler) as client:
        request.write(fit, targets, running, client)


def validate(
    training: Training,
    folding: FoldFlags,
    scoring: dict[str, Any],
    files: Scorecard,
    running: RunFlags,
) -> None:
    """The `validate` command."""
    from quantfield import validation

    tables = [path for path in (files.scores, files.predictions) if path is not None]
    for path in tables:
        if path != "-" and Path(path).suffix.lower() not in (".csv", ".parquet"):
            raise InputError(f"Cannot tell the format of {path}. End the name in .csv or .parquet.")
    _check_files(training.path, tables, files.plot)
    model, frame = training.load(folding.folds, folding.fold_group, folding.fold_time)
    options: dict[str, Any] = scoring | {
        "folds": _folds(folding.folds),
        "group": folding.fold_group,
        "time": folding.fold_time,
        "block_size": folding.fold_size,
        "test_values": folding.test_values,
        "seed": training.flags.seed,
    }
    options = {name: value for name, value in options.items() if value is not None}
    with connect(running.scheduler) as client:
        result = validation.validate(
            model, frame, progress=not running.quiet, client=client, **options
        )
    terminal.show(result.summary(), aside="-" in tables)
    if files.scores is not None:
        _write_table(result.scores, files.scores)
    if files.predictions is not None:
        _write_table(result.predictions.rename_axis("row").reset_index(), files.predictions)
    if files.plot is not None:
        _save_figure(result.plot(), files.plot)
    _announce(running, *tables, files.plot)


def report(
    path: str, output: str, title: str | None, folds: str, seed: int, running: RunFlags
) -> None:
    """The `report` command."""
    from quantfield.report import write_report

    check_destination(output, inputs=[path])
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page, so end {output} in .html.")
    stored = modelfile.read_state(path)
    with connect(running.scheduler) as client:
        write_report(
            modelfile.restore(stored, path),
            output,
            folds=None if folds == "none" else _folds(folds),
            title=title,
            command=stored.command,
            seed=seed,
            progress=not running.quiet,
            client=client,
        )
    _announce(running, output)


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, as in depth=10, not {text!r}.")
    return name.strip(), value.strip()


def _folds(text: str | None) -> Any:
    return int(text) if text is not None and text.lstrip("-").isdecimal() else text


def _text_columns(frame: pd.DataFrame) -> tuple[str, ...]:
    return tuple(name for name in frame.columns if frame[name].dtype.kind in "OU")


def _check_files(source: str, outputs: Sequence[str], plot: str | None) -> None:
    paths = list(outputs)
    if plot is not None:
        from quantfield.plotting.style import picture_format

        picture_format(plot)
        paths.append(plot)
    for path in paths:
        if path != "-":
            check_destination(path, inputs=[source])
    for first, second in itertools.combinations(paths, 2):
        if same_file(first, second):
            raise InputError(f"Two outputs are both {first}. Give them different names.")


def _write_table(frame: pd.DataFrame, path: str) -> None:
    with ExitStack() as stack:
        file = None if path == "-" else stack.enter_context(atomic_path(path))
        write.TABLE_WRITERS[file.suffix.lower() if file else ".csv"](file, [Block(frame)], None)


def _save_figure(figure: Any, path: str) -> None:
    from quantfield.plotting.style import save_figure

    save_figure(figure, path)


def _announce(running: RunFlags, *paths: str | None) -> None:
    if not running.quiet and (files := [path for path in paths if path not in (None, "-")]):
        terminal.show(f"Wrote {' and '.join(map(str, files))}.", aside=True)
