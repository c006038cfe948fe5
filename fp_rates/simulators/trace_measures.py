"""Whether a rate oscillates after its transient, how fast, and between which values."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_FLAT = 1e-7  # A range below this share of the rate is rounding or integration error.
_REPEATS = 0.02  # Largest mismatch between one period and the next, as a share of the swing.
_SETTLED = 1e-3  # Largest change of the swing over the last cycles of a converged oscillation.
_MOST_PEAKS = 64  # in one period
_COHERENT = 0.5  # Least autocorrelation, one period apart, of an oscillation that does not repeat exactly.
_STEADY_SWING = 0.3  # Most variation of the swing between cycles. Noise-driven ringing has 0.52 (Rayleigh).
_ABOVE_NOISE = 4.0  # Least ratio of a cycle's amplitude to that of shot noise.


@dataclass(frozen=True)
class Measures:
    """The period (ms, None without an oscillation), and the rate's range and mean per population."""

    period: float | None
    low: Array
    high: Array
    mean: Array
    remark: str | None = None


def measure(t: Array, rate_hz: Array, neurons: Array | None = None) -> Measures:
    """Measure rates (populations, samples) over the second half of a run.

    `neurons` is the size of each population where the rates are counts of spikes, and hence noisy.
    """
    if len(t) < 16 or not np.isfinite(rate_hz).all():
        return _without_oscillation(rate_hz[:, len(t) // 2 :], "the run is too short to tell an oscillation")
    if np.ptp(np.diff(t)) > 1e-6 * (t[1] - t[0]):
        t, rate_hz = _evenly_spaced(t, rate_hz)
    half = len(t) // 2
    result = _measure_window(t[half:], rate_hz[:, half:], neurons)
    if result.period is None and result.remark == _TOO_FEW:
        longer = _measure_window(t[half // 3 :], rate_hz[:, half // 3 :], neurons)
        return longer if longer.period else result
    return result


_TOO_FEW = "the rate has neither settled nor shown two full cycles; a longer run will tell"


def _measure_window(t: Array, rates: Array, neurons: Array | None) -> Measures:
    if neurons is not None:
        shot_variance = np.maximum(rates.mean(axis=1), 1e-9) * 1000 / (neurons * (t[1] - t[0]))
        clearest = int(np.argmax(rates.var(axis=1) / shot_variance))
        return _irregular(t, rates, clearest, shot_variance[clearest])
    swings = np.ptp(rates, axis=1) / (np.abs(rates).max(axis=1) + 1e-6)
    # An oscillation shows best where it is large both in Hz and against the population's own rate.
    clearest = int(np.argmax(swings * np.ptp(rates, axis=1)))
    if swings[clearest] < _FLAT:
        return _without_oscillation(rates)
    x = rates[clearest]
    times = _upward_crossings(t, x, (x.min() + x.max()) / 2)
    if len(times) < 3:
        return _without_oscillation(rates, _TOO_FEW if swings[clearest] > 0.01 else None)
    # Peaks are marked against the latest level, which a swing that grows or shrinks keeps crossing.
    late = x[t >= min(times[-3], (t[0] + t[-1]) / 2)]
    marks = _upward_crossings(t, x, late.mean() + 0.3 * (late.max() - late.mean()))
    return _periodic(t, rates, clearest, marks if len(marks) >= 3 else times) or _irregular(
        t, rates, clearest, 0.0
    )


def _without_oscillation(rates: Array, remark: str | None = None) -> Measures:
    return Measures(None, rates.min(axis=1), rates.max(axis=1), rates.mean(axis=1), remark)


def _evenly_spaced(t: Array, rates: Array) -> tuple[Array, Array]:
    from scipy.interpolate import CubicSpline

    even = np.linspace(t[0], t[-1], 2 * len(t))
    return even, CubicSpline(t, rates, axis=1)(even)


def _interpolate(t: Array, x: Array, times: Array) -> Array:
    """The cubic through the four nearest of the evenly spaced samples."""
    position = (times - t[0]) / (t[-1] - t[0]) * (len(t) - 1)
    k = np.clip(position.astype(int), 1, len(t) - 3)
    u = position - k
    outer = u * (u - 1) / 6 * ((u + 1) * x[..., k + 2] - (u - 2) * x[..., k - 1])
    return outer + (u + 1) * (u - 2) / 2 * ((u - 1) * x[..., k] - u * x[..., k + 1])


def _upward_crossings(t: Array, x: Array, level: float) -> Array:
    k = np.flatnonzero((x[:-1] < level) & (x[1:] >= level))
    before, after = t[k], t[k + 1]
    for _ in range(30):
        middle = (before + after) / 2
        below = _interpolate(t, x, middle) < level
        before, after = np.where(below, middle, before), np.where(below, after, middle)
    return (before + after) / 2


def _peak(t: Array, x: Array, start: float, end: float) -> float:
    """The highest value between two times, interpolated."""
    first, last = np.searchsorted(t, [start, end])
    k = first + int(x[first : last + 1].argmax())
    near = x[max(k - 1, 0) : k + 2]
    if (near == x[k]).sum() > 1:  # A plateau, as in a rectified rate: a cubic would overshoot it.
        return float(x[k])
    around = np.linspace(t[max(k - 1, 0)], t[min(k + 1, len(t) - 1)], 129)
    return float(_interpolate(t, x, around).max())


def _range(t: Array, x: Array, start: float, end: float) -> tuple[float, float]:
    low = -_peak(t, -x, start, end)
    # Interpolation must not take a rate that comes close to zero below it.
    return (max(low, 0.0) if x.min() >= 0 else low), _peak(t, x, start, end)


def _cycle(t: Array, x: Array, start: float, end: float, points: int) -> Array:
    return _interpolate(t, x, start + (end - start) * np.arange(points) / points)


def _periodic(t: Array, rates: Array, clearest: int, marks: Array) -> Measures | None:
    """The measures of a rate whose shape repeats after some number of marks, or None if it never does."""
    x = rates[clearest]
    for peaks in range(1, min((len(marks) - 1) // 2, _MOST_PEAKS) + 1):
        bounds = marks[::-peaks][::-1]
        recent = bounds[-max(3, min(len(bounds) // 2, 2 * _MOST_PEAKS)) :]
        points = max(64, min(2 * int((recent[-1] - recent[-2]) / (t[1] - t[0])), 20_000))
        cycles = np.array([_cycle(t, x, a, b, points) for a, b in pairwise(recent)])
        lengths = np.diff(recent)
        mismatch = np.sqrt(np.mean(np.diff(cycles, axis=0) ** 2, axis=1)).max() / cycles[-1].std()
        if mismatch < _REPEATS and np.abs(np.diff(lengths)).max() < _REPEATS * lengths[-1] / peaks:
            break
    else:
        bounds = marks
        peaks = 0
    bounds = bounds[-400:]
    swings = np.array([_cycle(t, x, a, b, 256).std() for a, b in pairwise(bounds)])
    trend = _trend(swings)
    if trend == "dies":
        return _without_oscillation(rates, "an oscillation is dying away")
    if not peaks:
        if trend is None or not (np.diff(swings) * (swings[-1] - swings[0]) > 0).all():
            return None
        recent = marks[-3:]
        lengths, points = np.diff(recent), 1024
    if t[-1] - marks[-1] > 1.5 * lengths[-1]:
        return _without_oscillation(rates, "an oscillation has died away")
    low, high = np.array([_range(t, row, recent[-2], recent[-1]) for row in rates]).T
    mean = _cycle(t, rates, recent[-2], recent[-1], points).mean(axis=1)
    remark = trend and f"the oscillation is still {trend}; a longer run will give its final size"
    return Measures(float(lengths.mean()), low, high, mean, remark)


def _trend(swings: Array) -> str | None:
    """None where the swing has settled, else "growing", "shrinking" (to a cycle) or "dies" (to rest)."""
    recent = swings[-max(2, len(swings) // 2) :]
    change = np.log(recent[-1] / recent[0])
    steps = np.diff(np.log(swings))
    if abs(change) < _SETTLED or np.mean(np.sign(steps) == np.sign(change)) < 0.8:
        return None
    if change > 0:
        return "growing"
    if len(swings) < 3:
        return "dies" if change < -_REPEATS else "shrinking"
    # Near a Hopf point a swing A grows at the rate g - c A^2. The sign of g says where it is heading.
    squares = swings[1:] * swings[:-1] / swings[-1] ** 2
    late = slice(-max(2, len(steps) // 2), None)
    return "shrinking" if np.polyfit(squares[late], steps[late], 1)[1] > 0 else "dies"


def _autocorrelation(x: Array, noise_variance: float) -> Array:
    x = x - x.mean()
    spectrum = np.fft.rfft(x, 2 * len(x))
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[: len(x) // 2] / (len(x) - np.arange(len(x) // 2))
    return covariance / max(covariance[0] - noise_variance, covariance[1], 0.25 * covariance[0], 1e-300)


def _rough_period(x: Array, noise_variance: float) -> int | None:
    """The first lag, in samples, at which the rate resembles itself nearly as well as it ever does."""
    from scipy.signal import find_peaks

    correlation = _autocorrelation(x, noise_variance)
    # Only a return from below zero is a cycle; the ripple on a slow drift is not.
    lobes = np.cumsum(np.diff(correlation < 0, prepend=False))
    lags = find_peaks(correlation, height=_COHERENT)[0]
    lags = lags[lobes[lags] > 0]
    if not len(lags):
        return None
    first = lags[np.argmax(correlation[lags] > 0.75 * correlation[lags].max())]
    lags = lags[lobes[lags] == lobes[first]]
    return int(lags[correlation[lags].argmax()])


def _irregular(t: Array, rates: Array, clearest: int, noise_variance: float) -> Measures:
    """Measure an oscillation that repeats only roughly, by averaging its cycles."""
    from scipy.signal import find_peaks, oaconvolve

    x = rates[clearest]
    lag = _rough_period(x, noise_variance)
    if lag is None or len(x) < 2.5 * lag:
        slow = noise_variance > 0 and x.var() > 100 * noise_variance and lag is not None
        remark = None if noise_variance else "the rate varies without a period"
        return _without_oscillation(rates, _TOO_FEW if slow else remark)
    # Each cycle is marked where it best matches a template, which noise shifts far less than a crossing.
    x = x - x.mean()
    template = x[-lag:]
    for _ in range(2):
        match = oaconvolve(x, (template - template.mean())[::-1], mode="valid")
        starts = find_peaks(np.append(match, match[-2]), distance=max(0.6 * lag, 1), height=0)[0]
        if len(starts) < 3:
            return _without_oscillation(rates, _TOO_FEW)
        template = np.mean([x[k : k + lag] for k in starts], axis=0)
    heights = match[starts]
    shot_noise = np.sqrt(noise_variance * np.sum((template - template.mean()) ** 2))
    gaps = np.diff(starts)
    if (
        heights.std() > _STEADY_SWING * heights.mean()
        or heights.mean() < _ABOVE_NOISE * shot_noise
        or gaps.std() > _STEADY_SWING * gaps.mean()
    ):
        return _without_oscillation(rates, "the rate rings at random, without a sustained oscillation")
    left, centre, right = (match[np.minimum(starts + shift, len(match) - 1)] for shift in (-1, 0, 1))
    inner = starts < len(match) - 1
    shifts = np.where(inner, (left - right) / np.minimum(2 * (left + right - 2 * centre), -1e-300), 0)
    marks = t[starts] + shifts * (t[1] - t[0])
    marks = marks[inner] if inner.sum() >= 3 else marks
    counts = np.append(0, np.cumsum(np.maximum(np.round(np.diff(marks) / np.median(np.diff(marks))), 1)))
    period = float((marks[-1] - marks[0]) / counts[-1])
    mean = rates[:, (t >= marks[0]) & (t < marks[-1])].mean(axis=1)
    if not noise_variance:
        remark = "the oscillation does not repeat exactly; its frequency is a mean"
        return Measures(period, rates.min(axis=1), rates.max(axis=1), mean, remark)
    phases = np.linspace(0, min(period, t[-1] - marks[-1]), 4 * lag)
    average = np.mean([_interpolate(t, rates, mark + phases) for mark in marks], axis=0)
    return Measures(period, np.maximum(average.min(axis=1), 0), average.max(axis=1), mean)
