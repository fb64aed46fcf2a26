"""Which coordinate column runs east, and in what unit, by their names and by where they lie."""

from collections.abc import Sequence

import numpy as np

from quantfield.arrays import Floats
from quantfield.data.axis_names import is_easting, is_latitude, is_longitude, is_northing
from quantfield.data.crs import crs_name, degrees_outside_area, in_unit, is_projected, unit_of
from quantfield.data.lengths import Length, is_unit_of, length_unit
from quantfield.data.names import words_of
from quantfield.errors import InputError, notify
from quantfield.wording import option

# Projections are used somewhat beyond their stated area, as one UTM zone is for a whole country.
_FAR_DEGREES = 5.0
_IMPLAUSIBLE_DEGREES = 30.0


def is_northing_first(names: Sequence[str], plane: Floats, crs: str | None) -> bool:
    """Whether the first two columns must be swapped to run east and then north; with a notice."""
    first, second = names[:2]
    centre = _centre(plane)
    as_given, swapped = degrees_outside_area(crs, *centre), degrees_outside_area(crs, *centre[::-1])
    if as_given == 0 and swapped > _FAR_DEGREES:
        return False
    if swapped == 0 and as_given > _FAR_DEGREES:
        cause = "only then do the sites lie where their CRS is used"
    elif _are_named_north_then_east(first, second):
        cause = "their names say so"
    else:
        return False
    notify(f"The coordinates were swapped, to use {second!r} as x and {first!r} as y: {cause}.")
    return True


def crs_in_named_unit(names: Sequence[str], plane: Floats, crs: str | None) -> str | None:
    """The CRS, in the unit that both columns' names end in, as "x_km" and "Easting (ft)" do."""
    first, second = map(_named_unit, names[:2])
    if crs is None or first is None or second is None or not is_projected(crs):
        return crs
    if abs(first.metres / second.metres - 1) > 1e-4:
        raise InputError(
            f"The coordinates {names[0]!r} and {names[1]!r} are named for different units. "
            "Convert one to the other's unit, or correct its name."
        )
    if is_unit_of(first, crs):
        return crs
    rescaled, centre = in_unit(crs, first.name, first.metres), _centre(plane)
    # A column may have been converted and kept its name.
    if degrees_outside_area(crs, *centre) == 0 < degrees_outside_area(rescaled, *centre):
        return crs
    notify(
        f"The unit of {crs_name(crs)} is {unit_of(crs)}, but {names[0]!r} and {names[1]!r} are "
        f"named for {unit_of(rescaled)}. They are placed by the same projection in that unit."
    )
    return rescaled


def point_out_misplacement(names: Sequence[str], plane: Floats, crs: str | None) -> None:
    """Give a notice if the sites cannot well be in their projected CRS, or in its unit."""
    if crs is None or not is_projected(crs):
        return
    corners = 1000 * np.quantile(plane, [0.05, 0.95], axis=0)
    # A real survey is not a thousand times nearer to the origin than the CRS's own area is.
    are_kilometres = (
        unit_of(crs) == "m"
        and degrees_outside_area(crs, *-corners[0]) > 0
        and all(degrees_outside_area(crs, *corner) == 0 for corner in corners)
    )
    if are_kilometres:
        notify(
            f"The coordinates look like kilometres, but {crs_name(crs)} is in metres. If they are, "
            f"end their names in the unit, as in {names[0] + '_km'!r}, or the map is misplaced."
        )
    elif degrees_outside_area(crs, *_centre(plane)) > _IMPLAUSIBLE_DEGREES:
        notify(
            f"The sites lie far outside the area where {crs_name(crs)} is used, so the map may be "
            f"misplaced. Check {option('crs')} and the coordinates' unit."
        )


def _centre(plane: Floats) -> list[float]:
    placed = plane[~np.isnan(plane).any(axis=1)]
    return list(np.median(placed, axis=0)) if len(placed) else [np.nan, np.nan]


def _named_unit(name: str) -> Length | None:
    words = words_of(name)
    endings = (length_unit("".join(words[start:])) for start in range(1, len(words)))
    return next(filter(None, endings), None)


def _are_named_north_then_east(first: str, second: str) -> bool:
    if (first.casefold(), second.casefold()) in (("n", "e"), ("utmn", "utme")):
        return True
    return (is_latitude(first) and is_longitude(second)) or (
        is_northing(first) and is_easting(second)
    )
