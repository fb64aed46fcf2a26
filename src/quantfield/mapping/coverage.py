"""Whether a map has anything to do with the sites. If not, the usual cause is a wrong CRS."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats
from quantfield.data.crs import crs_name, full_turn, is_geographic, is_mislabelled, moved
from quantfield.data.longitudes import east_of, seam_of, unwrapped
from quantfield.errors import InputError
from quantfield.mapping.needs import Needs
from quantfield.mapping.regions import Bounds
from quantfield.mapping.targets import GridTargets, Targets
from quantfield.wording import option


class Miss(NamedTuple):
    """A part of a map, its box, and the box round the sites, which it does not meet."""

    what: str
    box: Bounds
    sites: Bounds

    def refusal(self, remedy: str = "") -> InputError:
        """The error that shows both places."""
        return InputError(
            f"The map misses every site: {self.what} covers {_box_text(self.box)}, and the sites "
            f"{_box_text(self.sites)}. Check the CRS ({option('crs')}, {option('at_crs')}) and the "
            f"order of the coordinates. {remedy}".strip()
        )


def find_miss(needs: Needs, targets: Targets, *, only_far: bool) -> Miss | None:
    """The first of the mask, the polygons and the targets that lies wholly beside the sites.

    With `only_far`, it must be further from each of them than they reach from each other.
    """
    space = needs.space
    if space is None or needs.sites is None or len(space.columns) < 2:
        return None
    sites = needs.sites[:, :2]
    own = targets.grid.bounds if isinstance(targets, GridTargets) else targets.bounds
    boxes = [(region.name, region.span, region.crs) for region in targets.regions if region.name]
    for what, box, crs in (*boxes, ("the grid", own, targets.crs)):
        if box is None:
            continue
        x, y = moved(sites[:, 0], sites[:, 1], space.crs or targets.crs, crs)
        # A model without a CRS knows nothing of longitudes a turn apart.
        turn = full_turn(crs) if space.crs and is_geographic(crs) else None
        nearest = x if turn is None else east_of(x, seam_of(box[::2], turn), turn)
        gaps = np.max([box[0] - nearest, nearest - box[2], box[1] - y, y - box[3]], axis=0)
        if (gaps <= 0).any():
            continue
        if not (kept := np.isfinite(gaps) & ~space.strays(sites)).any():
            return Miss(what, box, _box_of(*sites.T))
        survey = _box_of(x[kept] if turn is None else _beside(x[kept], box, turn), y[kept])
        west, south, east, north = survey
        if only_far:
            misses = gaps[kept].min() > max(east - west, north - south)
        else:
            misses = max(box[0] - east, west - box[2], box[1] - north, south - box[3]) > 0
        if misses:
            return Miss(what, box, survey)
    return None


def _beside(longitudes: Floats, box: Bounds, turn: float) -> Floats:
    """The longitudes as one unbroken range, in the turn that brings them nearest to a box."""
    unbroken, is_circle = unwrapped(longitudes, turn)
    if is_circle:
        return east_of(longitudes, seam_of(box[::2], turn), turn)
    apart = (box[0] + box[2] - unbroken.min() - unbroken.max()) / 2
    return np.asarray(unbroken + turn * np.round(apart / turn))


def check_sites_fit(sites: Floats, what: str, crs: str | None) -> None:
    """Refuse to take sites that have no CRS to be in one that cannot be theirs."""
    if crs is not None and is_mislabelled(crs, sites):
        raise InputError(
            f"The sites have no CRS, and cannot be in that of {what} ({crs_name(crs)}): at "
            f"{_box_text(_box_of(sites[:, 0], sites[:, 1]))} they are not degrees. "
            f"Give their CRS with {option('crs')}."
        )


def _box_of(x: Floats, y: Floats) -> Bounds:
    return np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)


def _box_text(box: Bounds) -> str:
    return f"x {box[0]:.7g} to {box[2]:.7g} and y {box[1]:.7g} to {box[3]:.7g}"
