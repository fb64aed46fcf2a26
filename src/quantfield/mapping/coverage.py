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

_MOST_SITES = 20_000


class Miss(NamedTuple):
    """A box that lies further from every site than the sites reach from each other."""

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


def find_miss(needs: Needs, targets: Targets) -> Miss | None:
    """The first of the mask, the polygons and the targets that is far from every site."""
    space = needs.space
    if space is None or needs.sites is None or len(space.columns) < 2:
        return None
    sites = needs.sites[:: 1 + len(needs.sites) // _MOST_SITES, :2]
    sites = sites[~space.strays(sites)]
    own = targets.grid.bounds if isinstance(targets, GridTargets) else targets.bounds
    boxes = [(region.name, region.span, region.crs) for region in targets.regions if region.name]
    for what, box, crs in (*boxes, ("the grid", own, targets.crs)):
        if box is None:
            continue
        x, y = moved(sites[:, 0], sites[:, 1], space.crs or targets.crs, crs)
        if not (placed := np.isfinite(x) & np.isfinite(y)).any():
            return Miss(what, box, _box_of(*sites.T))
        x, y = x[placed], y[placed]
        reach = float(max(np.ptp(x), np.ptp(y)))
        # A model without a CRS knows nothing of longitudes a turn apart.
        if space.crs and is_geographic(crs := crs or space.crs):
            turn = full_turn(crs)
            reach = float(max(np.ptp(unwrapped(x, turn)[0]), np.ptp(y)))
            x = east_of(x, seam_of(box[::2], turn), turn)
        if np.max([box[0] - x, x - box[2], box[1] - y, y - box[3]], axis=0).min() > reach:
            return Miss(what, box, _box_of(x, y))
    return None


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
