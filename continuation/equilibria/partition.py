"""Split the unit square along given borders, and name each part by a few probes.

The parts are found on a raster, which costs no probes. Their outlines are then moved onto the borders.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from continuation.systems.system import Floats

Mask = NDArray[np.bool_]

_PIXELS = 400
_PROBES_PER_SQUARE = 12
_EXTRA_PROBES = 100  # In all, for borders that were not given.
_CLEARANCE = 2.0  # Pixels between a probe and a border, which is a polygon and so not quite the true curve.
_FINEST = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Region:
    """A connected area. `outlines` are closed polygons: the outer one, then its holes, which run clockwise.

    `centre` is its deepest point, where a label fits best.
    """

    name: str
    outlines: tuple[Floats, ...]
    centre: Floats


class Partition(NamedTuple):
    """`estimated` holds each pair of names that meet away from a given border, to within `resolution`."""

    regions: list[Region]
    estimated: list[tuple[str, str]]
    resolution: float


def sample_polyline(line: Floats, spacing: float) -> Floats:
    """Points along a polyline, its corners among them, at most `spacing` apart."""
    pieces = np.ceil(np.linalg.norm(np.diff(line, axis=0), axis=1) / spacing).clip(1)
    knots = np.append(0, np.cumsum(pieces))
    steps = np.arange(knots[-1] + 1)
    return np.column_stack([np.interp(steps, knots, column) for column in line.T])


def partition(
    borders: Sequence[Floats],
    name_at: Callable[[Floats], str],
    landmarks: Sequence[Floats] = (),
    foresee: Callable[[list[Floats]], object] | None = None,
) -> Partition:
    """`borders` are polylines of shape (count, 2), and `name_at` names the part that holds a point.

    Each part is also probed where it comes close to one of the `landmarks`. `foresee` is told beforehand of
    all probes that do not depend on a name.
    """
    from scipy import ndimage

    on_borders = np.vstack([np.empty((0, 2)), *(sample_polyline(line, 0.2 / _PIXELS) for line in borders)])
    on_borders = on_borders[((on_borders >= 0) & (on_borders <= 1)).all(axis=1)]
    free = np.ones((_PIXELS, _PIXELS), bool)
    free[tuple((on_borders * _PIXELS).astype(int).clip(0, _PIXELS - 1).T)] = False
    depth = ndimage.distance_transform_edt(np.pad(free, 1))[1:-1, 1:-1]
    beside = ndimage.binary_dilation(~free, iterations=4)
    components, count = ndimage.label(free)
    parts = [_Part(components == number, depth, beside) for number in range(1, count + 1)]
    parts = [part for part in parts if part.probes]
    for part, landmark in product(parts, landmarks):
        part.probe_near(landmark)
    if foresee:
        foresee([point for part in parts for point in part.unnamed()])
    for part in parts:
        part.name_probes(name_at)
    for _ in range(_EXTRA_PROBES):
        widest = max(parts, key=lambda part: part.gap)
        if widest.gap <= _FINEST:
            break
        widest.probe(widest.doubtful)
        widest.name_probes(name_at)

    names = sorted({name for part in parts for name in part.names})
    painted = np.full(free.shape, -1)
    for part in parts:
        painted[tuple(part.pixels.T)] = names.index(part.names[0]) if part.uniform else part.paint(names)
    nearest = ndimage.distance_transform_edt(painted < 0, return_distances=False, return_indices=True)
    painted = painted[tuple(nearest)]
    regions = [
        region for index, name in enumerate(names) for region in _regions(name, painted == index, on_borders)
    ]
    estimated = sorted({pair for part in parts for pair in part.neighbours()})
    return Partition(regions, estimated, max(part.gap for part in parts) / _PIXELS)


class _Part:
    """Pixels that no border separates. Each takes the name of the nearest probe."""

    def __init__(self, mask: Mask, depth: Floats, beside: Mask) -> None:
        self.pixels = np.argwhere(mask)
        self.probes: list[int] = []
        self.names: list[str] = []
        self.gap, self.doubtful = 0.0, 0
        depths = depth[mask]
        if depths.max() < _CLEARANCE:  # A sliver, hidden by the lines drawn around it.
            return
        self.allowed = depths >= _CLEARANCE
        self.distance = np.full(len(self.pixels), np.inf)
        self.owner = np.zeros(len(self.pixels), int)
        self._mask = mask
        self.probe(int(np.argmax(depths)))
        # A missing border shows first in a corner, or cuts off a thin strip along a given one.
        self._spread(self.allowed, 2 + round(_PROBES_PER_SQUARE * mask.mean()), 4 * _FINEST)
        self._spread(self.allowed & beside[mask], _PROBES_PER_SQUARE, _PIXELS / 6)

    def _distances_to(self, place: Floats) -> Floats:
        """Of each pixel. `np.hypot` takes five times as long."""
        return np.sqrt((self.pixels[:, 0] - place[0]) ** 2 + (self.pixels[:, 1] - place[1]) ** 2)

    def probe_near(self, point: Floats) -> None:
        distances = np.where(self.allowed, self._distances_to(point * _PIXELS), np.inf)
        nearest = int(np.argmin(distances))
        if distances[nearest] < _PIXELS / 6 and self.distance[nearest] > 2 * _FINEST:
            self.probe(nearest)

    def _spread(self, among: Mask, count: int, spacing: float) -> None:
        """Probe, again and again, the pixel that is farthest from all probes."""
        for _ in range(count):
            distances = self.distance * among
            if distances.max() > spacing:
                self.probe(int(np.argmax(distances)))

    @property
    def uniform(self) -> bool:
        return len(set(self.names)) == 1

    def probe(self, pixel: int) -> None:
        distance = self._distances_to(self.pixels[pixel])
        self.owner[distance < self.distance] = len(self.probes)
        self.distance = np.minimum(self.distance, distance)
        self.probes.append(pixel)

    def unnamed(self) -> list[Floats]:
        return [(self.pixels[pixel] + 0.5) / _PIXELS for pixel in self.probes[len(self.names) :]]

    def name_probes(self, name_at: Callable[[Floats], str]) -> None:
        self.names += map(name_at, self.unnamed())
        if not self.uniform:
            edge = self._edge().ravel()
            gaps = self.distance[edge] * self.allowed[edge]
            self.gap, self.doubtful = float(gaps.max()), int(edge[np.argmax(gaps)])

    @cached_property
    def adjacent(self) -> NDArray[np.intp]:
        """Each pair of pixels that share a side, in a column."""
        numbers = np.full(self._mask.shape, -1)
        numbers[self._mask] = np.arange(len(self.pixels))
        pairs = np.hstack([[grid[1:].ravel(), grid[:-1].ravel()] for grid in (numbers, numbers.T)])
        return pairs[:, (pairs >= 0).all(axis=0)]

    def _edge(self) -> NDArray[np.intp]:
        """Pairs of adjacent pixels with different names."""
        codes = np.unique(self.names, return_inverse=True)[1][self.owner]
        return self.adjacent[:, codes[self.adjacent[0]] != codes[self.adjacent[1]]]

    def neighbours(self) -> set[tuple[str, str]]:
        owners = set() if self.uniform else set(zip(*self.owner[self._edge()].tolist(), strict=True))
        return {(min(self.names[i], self.names[j]), max(self.names[i], self.names[j])) for i, j in owners}

    def paint(self, names: list[str]) -> NDArray[np.intp]:
        """Each pixel's index in `names`, with the zigzag between the probes smoothed away."""
        from scipy import ndimage

        own = np.array([names.index(name) for name in self.names])
        votes = np.zeros((len(names), _PIXELS, _PIXELS))
        votes[own[self.owner], *self.pixels.T] = 1
        width = min(max(self.gap, _FINEST), 3 * _FINEST)
        return ndimage.gaussian_filter(votes, (0, width, width))[:, *self.pixels.T].argmax(axis=0)


def _regions(name: str, mask: Mask, on_borders: Floats) -> list[Region]:
    from contourpy import contour_generator
    from scipy import ndimage

    centres = np.concatenate([[0], (np.arange(_PIXELS) + 0.5) / _PIXELS, [1]])
    components, count = ndimage.label(mask, np.ones((3, 3)))
    depth = ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]
    regions = []
    for number in range(1, count + 1):
        own = components == number
        if depth[own].max() < _CLEARANCE:
            continue
        height = np.pad(own, 1, mode="edge").T.astype(float)
        contours: Any = contour_generator(centres, centres, height, fill_type="OuterOffset")
        polygons, offsets = contours.filled(0.49, 2)
        rings = [
            ring
            for points, cuts in zip(polygons, offsets, strict=True)
            for ring in np.split(points, cuts[1:-1])
        ]
        # Of the points that are about equally deep, the one in their midst.
        deep = np.argwhere(own & (depth >= 0.9 * depth[own].max()))
        centre = deep[np.argmin(np.linalg.norm(deep - deep.mean(axis=0), axis=1))]
        outlines = tuple(_simplified(_snapped(ring, on_borders)) for ring in rings)
        regions.append(Region(name=name, outlines=outlines, centre=(centre + 0.5) / _PIXELS))
    return regions


def _snapped(ring: Floats, on_borders: Floats) -> Floats:
    """The ring, with each corner that lies beside a border moved onto it."""
    ring, reach, (x, y) = ring.copy(), 2 / _PIXELS, on_borders.T.copy()
    for chunk in np.array_split(ring, -(-len(ring) // 32)):
        low, high = chunk.min(axis=0) - reach, chunk.max(axis=0) + reach
        near = on_borders[(low[0] <= x) & (x <= high[0]) & (low[1] <= y) & (y <= high[1])]
        if len(near):
            distances = np.linalg.norm(chunk[:, None] - near, axis=2)
            moved = (distances.min(axis=1) < reach) & ((chunk > 0) & (chunk < 1)).all(axis=1)
            chunk[moved] = near[distances.argmin(axis=1)[moved]]
    return ring


def _simplified(line: Floats) -> Floats:
    """Without the corners that move the line by less than a fifth of a pixel (Douglas and Peucker)."""
    kept = np.zeros(len(line), bool)
    kept[[0, -1]] = True
    spans = [(0, len(line) - 1)]
    while spans:
        first, last = spans.pop()
        chord, offsets = line[last] - line[first], line[first : last + 1] - line[first]
        along = (offsets @ chord / max(chord @ chord, 1e-300)).clip(0, 1)
        errors = np.linalg.norm(offsets - along[:, None] * chord, axis=1)
        if errors.max() > 0.2 / _PIXELS:
            worst = first + int(np.argmax(errors))
            kept[worst] = True
            spans += [(first, worst), (worst, last)]
    return line[kept]
