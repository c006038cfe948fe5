"""From values on a grid to piecewise quintics.

A surface is given by its jets: at each knot the derivatives of order 0 to 2 in mu and in sigma, indexed
[mu, sigma, mu order, sigma order]. They fix one biquintic per cell, and the cells join with two derivatives.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from continuation.systems.system import Floats

Flags = NDArray[np.bool_]

# What a cell may hold.
SMOOTH, ROUGH, STAND_IN, JUMP = range(4)
FEWEST_KNOTS = 6

# From (f, f', f'') at 0 and at 1 to the coefficients of 1, x, ..., x^5.
_HERMITE = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [0, 0, 0.5, 0, 0, 0],
        [-10, -6, -1.5, 10, -4, 0.5],
        [15, 8, 1.5, -15, 7, -1],
        [-6, -3, -0.5, 6, -3, 0.5],
    ]
)


#: What makes the seam in cell (i, j) sharp. The value is `above` where `switch` is positive and otherwise
#: `below`, plus the square root of `root` where that is positive. Each is a biquintic's coefficients.
PATCH = np.dtype(
    [("i", int), ("j", int), *((name, float, (6, 6)) for name in ("switch", "above", "below", "root"))]
)


class Surface(NamedTuple):
    jets: Floats
    seams: NDArray[np.uint8]  # one of the kinds above for each cell, with every seam rounded off
    patches: NDArray[np.void] = np.empty(0, PATCH)
    sharp_seams: NDArray[np.uint8] = np.empty((0, 0), np.uint8)  # what is left of `seams` with the patches


def coefficients(mu: Floats, sigma: Floats, jets: Floats) -> Floats:
    """The coefficients of (mu - mu_i)^k (sigma - sigma_j)^l, indexed [i, j, k, l]."""

    def conversion(knots: Floats) -> Floats:
        return _HERMITE * np.diff(knots)[:, None, None] ** (np.arange(6) % 3 - np.arange(6)[:, None])

    # Indexed [i, k, j, l], so that one product of matrices serves a whole row or column of cells.
    ends = np.concatenate([jets[:-1], jets[1:]], axis=2).swapaxes(1, 2)
    rows, columns = len(mu) - 1, len(sigma) - 1
    corners = np.empty((rows, 6, columns, 6))
    corners[..., :3], corners[..., 3:] = ends[:, :, :-1], ends[:, :, 1:]
    # Without the common value, the high coefficients of a narrow cell are not lost to rounding.
    corners[:, ::3, :, ::3] -= jets[:-1, None, :-1, 0, :1]
    along_mu = (conversion(mu) @ corners.reshape(rows, 6, -1)).reshape(-1, columns, 6).swapaxes(0, 1)
    out = (along_mu @ conversion(sigma).swapaxes(1, 2)).reshape(columns, rows, 6, 6).swapaxes(0, 1)
    out[:, :, 0, 0] = jets[:-1, :-1, 0, 0]
    return out


def inside_cells(
    mu: Floats, sigma: Floats, cells: Floats, where: tuple[np.ndarray, ...], shares: Floats
) -> Floats:
    """The biquintics `cells` of the cells `where`, at these shares of their widths: [cell, mu, sigma]."""
    along_mu, along_sigma = (
        (np.diff(knots)[index, None] * shares)[..., None] ** np.arange(6)
        for knots, index in zip((mu, sigma), where, strict=True)
    )
    return along_mu @ cells @ along_sigma.swapaxes(-1, -2)


def smooth_surface(mu: Floats, sigma: Floats, values: Floats) -> Surface:
    """The interpolating quintic spline, which has four continuous derivatives."""
    from scipy.interpolate import make_interp_spline

    def jets_along(knots: Floats, data: Floats, axis: int) -> Floats:
        spline = make_interp_spline(knots, data, k=5, axis=axis)
        return np.stack([data, spline(knots, 1), spline(knots, 2)], axis=-1)

    seams = np.zeros((len(mu) - 1, len(sigma) - 1), dtype=np.uint8)
    return Surface(jets_along(sigma, jets_along(mu, values, 0), 1), seams)


def seamed_surface(
    mu: Floats, sigma: Floats, values: Floats, labels: np.ndarray | None = None, *, noise: float = 0.0
) -> Surface:
    """An interpolant of high order that keeps its shape at jumps and corners.

    A seam lies between two knots whose `labels` differ, or where the values break their trend by more than
    `noise`. No derivative is estimated across a seam, and beside one the surface stays within the range of
    the values nearby. Where these share a sign, it has that sign.
    """
    labels = np.zeros(values.shape) if labels is None else labels
    along_mu = _seams_between(values, labels, noise)
    along_sigma = _seams_between(values.T, labels.T, noise)
    partial = _differentiate(mu, values[..., None], along_mu > SMOOTH)[:, :, 0]
    jets = _differentiate(sigma, partial.swapaxes(0, 1), along_sigma > SMOOTH).swapaxes(0, 1)
    along_sigma = along_sigma.T
    seams = np.maximum.reduce([along_mu[:, :-1], along_mu[:, 1:], along_sigma[:-1], along_sigma[1:]])
    return Surface(_limited(mu, sigma, jets, seams), seams)


def _seams_between(values: Floats, labels: np.ndarray, noise: float) -> NDArray[np.uint8]:
    """What lies between neighbours along the first axis."""
    step = np.diff(values, axis=0)
    # At the rim, the trend comes from the inner side alone.
    before = np.concatenate([[3 * step[1] - 2 * step[2]], step[:-1]])
    after = np.concatenate([step[1:], [3 * step[-2] - 2 * step[-3]]])
    bend = np.abs(np.diff(step, axis=0))
    bend_before = np.concatenate([[bend[1] + bend[2], bend[2] + bend[3]], bend[:-1]])
    bend_after = np.concatenate([bend[1:], [bend[-3] + bend[-4], bend[-2] + bend[-3]]])
    excess = np.abs(step - (before + after) / 2)
    visible = excess > noise + 1e-3 * (np.abs(values[1:]) + np.abs(values[:-1]))
    rough = visible & (excess > 2 * (bend_before + bend_after))
    rough |= labels[1:] != labels[:-1]
    # The steepest square-root onset has an excess of 1.9 times the change of slope.
    jump = rough & visible & (excess > 2.5 * np.abs(after - before))
    return np.select([jump, rough], [JUMP, ROUGH], SMOOTH).astype(np.uint8)


def _differentiate(knots: Floats, values: Floats, cut: Flags) -> Floats:
    """Derivatives of order 0 to 2 along the first axis, as a new last axis. No stencil crosses a cut."""
    count, lines = values.shape[:2]
    index = np.broadcast_to(np.arange(count)[:, None], (count, lines))
    walls = np.pad(cut, ((1, 1), (0, 0)), constant_values=True)
    first = np.maximum.accumulate(np.where(walls[:-1], index, 0))
    last = np.minimum.accumulate(np.where(walls[1:], index, count)[::-1])[::-1]
    width = np.where(np.minimum(index - first, last - index) >= 3, 7, np.minimum(last - first + 1, 5))
    start = np.clip(index - width // 2, first, last + 1 - width)
    out = np.zeros((*values.shape, 3))
    out[..., 0] = values
    for size in range(2, 8):
        i, j = np.nonzero(width == size)
        kinds, kind = np.unique(i * count + start[i, j], return_inverse=True)
        offsets = knots[(kinds % count)[:, None] + np.arange(size)] - knots[kinds // count, None]
        unit = np.ptp(offsets, axis=1)[:, None, None]
        weights = np.linalg.inv((offsets[:, :, None] / unit) ** np.arange(size))
        changes = values[start[i, j, None] + np.arange(size), j[:, None]] - values[i, j, None]
        for order in range(1, min(size, 3)):
            stencil = order * weights[:, order] / unit[:, 0] ** order
            out[i, j, :, order] = np.einsum("pk,pkq->pq", stencil[kind], changes)
    return out


def neighbourhood(array: np.ndarray, size: int, padding: int) -> np.ndarray:
    """The size x size windows of an array whose rim is repeated, along a new first axis."""
    padded = np.pad(array, padding, mode="edge")
    rows, columns = (length - size + 1 for length in padded.shape)
    return np.array([padded[i : i + rows, j : j + columns] for i in range(size) for j in range(size)])


def _limited(mu: Floats, sigma: Floats, jets: Floats, seams: NDArray[np.uint8]) -> Floats:
    """Shrink each knot's derivatives until its Bezier points, which bound the surface, are in range."""

    def controls(knots: Floats) -> Floats:
        widths = np.pad(np.diff(knots), 1)
        h = np.stack([-widths[:-1], -widths[:-1], 0 * knots, widths[1:], widths[1:]], axis=1)
        return np.stack([h**0, h * [0.4, 0.2, 0, 0.2, 0.4], h * h * [0.05, 0, 0, 0, 0.05]], axis=2)

    values = jets[:, :, 0, 0].copy()
    jets = jets.copy()
    jets[:, :, 0, 0] = 0
    offsets = controls(mu)[:, None] @ jets @ controls(sigma).transpose(0, 2, 1).copy()
    nearby = neighbourhood(values, 3, 1)
    low, high = nearby.min(axis=0), nearby.max(axis=0)
    # Away from seams, a smooth extremum between the knots needs some room.
    slack = np.where(neighbourhood(seams, 4, 2).any(axis=0), 0, (high - low) / 2)
    low = np.where(low >= 0, np.maximum(low - slack, low / 2), low - slack)
    high = np.where(high <= 0, np.minimum(high + slack, high / 2), high + slack)
    factor = np.ones_like(values)
    for room, need in (high - values, offsets.max(axis=(2, 3))), (values - low, -offsets.min(axis=(2, 3))):
        factor = np.minimum(factor, np.divide(room, need, out=np.ones_like(room), where=need > room))
    jets *= factor[:, :, None, None]
    jets[:, :, 0, 0] = values
    return jets
