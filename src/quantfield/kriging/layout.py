"""Where the sites lie, in the frame in which neighbours are found."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from quantfield.arrays import Booleans, Floats
from quantfield.data.sample import Sample
from quantfield.errors import InputError
from quantfield.geometry.neighbors import previous_neighbors
from quantfield.geometry.ordering import curve_order
from quantfield.geometry.repeats import first_rows, row_numbers
from quantfield.kernels import Kernel


def frame_of(kernel: Kernel, axes: int) -> Floats:
    """The matrix that makes a kernel isotropic, and keeps lengths along its longest range."""
    return kernel.metric(axes) * kernel.known("range")


def in_frame(sites: Floats, frame: Floats) -> Floats:
    """Sites as points in a frame. A BLAS product could round a repeated site in two ways."""
    return np.asarray(np.einsum("ij,kj->ik", sites, frame))


@dataclass(frozen=True, eq=False)
class Layout:
    """The sites, and the `frame` that turns them into points for the neighbour search.

    The frame undoes strong anisotropy, so that the nearest sites are the most correlated ones.
    The `core` is the sites less any strays, and alone sets the scale of the priors.
    """

    sites: Floats
    core: Floats
    geographic: bool
    is_global: bool
    frame: Floats

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """The sample's sites, in their own units."""
        space, sites = sample.space, sample.points
        assert space is not None
        strays = space.strays(sample.coordinates)
        core = sites[~strays] if strays.any() else sites
        is_global = space.geographic and space.origin[:2] == (0, 0)
        return cls(sites, core, space.geographic, is_global, np.eye(sites.shape[1]))

    def first_frame(self, kernel: Kernel) -> Self:
        """Frame the sites by a given kernel's anisotropy, or else by their own extents."""
        if not np.ptp(self.sites, axis=0).any() and kernel.range is None:
            raise InputError("All the rows are at one site, so there is nothing to map.")
        guess = kernel.replace(range=1, ratio=kernel.ratio if kernel.angle is not None else None)
        if self.has_depth and kernel.range is None and kernel.vertical is None:
            guess = guess.replace(vertical=self.depth_ratio)
        return self.framed_by(guess)

    def framed_by(self, kernel: Kernel) -> Self:
        """The same sites in the frame in which that kernel is isotropic."""
        return replace(self, frame=frame_of(kernel, len(self.frame)))

    def place(self, sites: Floats) -> Floats:
        """Sites as points in the frame."""
        return in_frame(sites, self.frame)

    def metric(self, kernel: Kernel) -> Floats:
        """A kernel's metric for points in the frame."""
        return kernel.metric(len(self.frame)) @ self._unframe

    @cached_property
    def _unframe(self) -> Floats:
        return np.asarray(np.linalg.inv(self.frame), dtype=np.float64)

    @property
    def has_only_curvature(self) -> bool:
        """Whether the third axis is just the globe's bulge."""
        return self.geographic and len(self.frame) == 3

    @cached_property
    def has_depth(self) -> bool:
        """Whether there is a third coordinate that varies, beside two that do."""
        return len(self.frame) - self.geographic == 3 and 0 < self.depth_ratio < np.inf

    @cached_property
    def depth_ratio(self) -> float:
        """The extent of the third coordinate over that of the first two."""
        across = np.sqrt(self.core[:, :2].var(axis=0).mean())
        return float(self.core[:, 2].std() / across) if across else np.inf

    @cached_property
    def is_planar(self) -> bool:
        """Whether the first two coordinates span an area, so that anisotropy can be seen."""
        if len(self.frame) < 2:
            return False
        least, most = np.linalg.eigvalsh(np.cov(self.core[:, :2].T))
        return bool(least > 1e-8 * most)

    @cached_property
    def extent(self) -> float:
        """The root mean square distance of the points from their centre."""
        return float(np.sqrt(self.place(self.core).var(axis=0).sum())) or 1.0

    @cached_property
    def closest(self) -> float:
        """The least distance between distinct points."""
        points = self.place(self.sites)
        points = points[first_rows(row_numbers(points))]  # Ties would make the search slow.
        points = points[curve_order(points)]
        gaps = np.linalg.norm(points - points[previous_neighbors(points, 1)[:, 0]], axis=1)[1:]
        return float(gaps[gaps > 0].min(initial=self.diameter))

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the box round the points."""
        return float(np.linalg.norm(np.ptp(self.place(self.sites), axis=0))) or 1.0

    @cached_property
    def _horizontal_box(self) -> tuple[Floats, Floats]:
        core = self.core[:, : 3 if self.has_only_curvature else 2]
        return core.min(axis=0), core.max(axis=0)

    def are_far(self, points: Floats) -> Booleans:
        """Which points lie further outside the box round the core than its diagonal is long."""
        low, high = self._horizontal_box
        points = points[:, : len(low)]
        outside = np.linalg.norm(points - np.clip(points, low, high), axis=1)
        return np.asarray(outside > np.linalg.norm(high - low))
