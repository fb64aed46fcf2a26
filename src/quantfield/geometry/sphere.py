"""Longitude and latitude as points in space, so that Euclidean distance is the chord."""

from collections.abc import Sequence

import numpy as np

from quantfield.arrays import Floats

EARTH_RADIUS_KM = 6371.0088


def _unit_vectors(positions: Floats) -> Floats:
    longitude, latitude = np.radians(positions[:, 0] % 360), np.radians(positions[:, 1])
    ring = np.where(np.abs(positions[:, 1]) == 90, 0, np.cos(latitude))
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def central_position(positions: Floats) -> tuple[float, float]:
    """The mean longitude and latitude of a region, or (0, 0) for sites over much of the globe."""
    x, y, z = mean = _unit_vectors(positions).mean(axis=0)
    if np.linalg.norm(mean) < 0.7:
        return 0.0, 0.0
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def chord_points(positions: Floats, centre: Sequence[float]) -> Floats:
    """Points in km, on axes that run east, north and up at `centre`."""
    up = _unit_vectors(np.array([centre]))[0]
    longitude = np.radians(centre[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    axes = np.array([east, np.cross(up, east), up])
    return EARTH_RADIUS_KM * np.einsum("ij,kj->ik", _unit_vectors(positions) - up, axes)
