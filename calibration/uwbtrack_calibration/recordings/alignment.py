"""Brings truth from another system on to the readings' clock and into their frame."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.signal import correlate

from uwbtrack.arrays import Flags, Floats
from uwbtrack.errors import InputError
from uwbtrack_calibration.recordings.series import Series

# A position is the complex number x + iy here, which makes a rotation a product.
Points = NDArray[np.complex128]

_MOST_STEPS = 1_000_000


@dataclass(frozen=True)
class TruePath:
    """Straight lines between samples. Across more than `longest_gap` seconds the truth is unknown."""

    source: str
    t: Floats
    positions: Floats
    longest_gap: float

    def at(self, t: Floats) -> Floats:
        found = np.column_stack([np.interp(t, self.t, axis, left=np.nan, right=np.nan) for axis in self.positions.T])
        after = np.searchsorted(self.t, t).clip(1, len(self.t) - 1)
        found[self.t[after] - self.t[after - 1] > self.longest_gap] = np.nan
        return found

    def later_by(self, seconds: float) -> Self:
        return replace(self, t=self.t + seconds)


class Frame(NamedTuple):
    """From the truth's frame to the room's: mirror y if so, turn about the origin, and then shift."""

    mirrored: bool
    turn: complex
    shift: complex

    def apply(self, positions: Floats) -> Floats:
        points = _points(positions)
        moved = self.turn * (points.conj() if self.mirrored else points) + self.shift
        return np.column_stack([moved.real, moved.imag])

    def undo(self, positions: Floats) -> Floats:
        points = (_points(positions) - self.shift) / self.turn
        return np.column_stack([points.real, -points.imag if self.mirrored else points.imag])

    def __str__(self) -> str:
        turned = f"turned by {np.degrees(np.angle(self.turn)):+.2f}°"
        shifted = f"shifted by ({self.shift.real:+.3f}, {self.shift.imag:+.3f}) m"
        return f"{'mirrored in y, ' * self.mirrored}{turned} and {shifted}"


def fit_frame(measured: Floats, truth: Floats) -> tuple[Frame, float]:
    """Return the rigid transform that fits best, and the median distance that remains. Spikes count little."""
    to = _points(measured)
    fits = []
    for mirrored in (False, True):
        origin = _points(truth).conj() if mirrored else _points(truth)
        weights = np.ones(len(to))
        for _ in range(5):
            centres = np.average(to, weights=weights), np.average(origin, weights=weights)
            turn = np.exp(1j * np.angle(np.sum(weights * (to - centres[0]) * (origin - centres[1]).conj())))
            frame = Frame(mirrored, complex(turn), complex(centres[0] - turn * centres[1]))
            misses = np.abs(turn * origin + frame.shift - to)
            weights = 1 / (1 + (misses / (3 * np.median(misses) + 1e-9)) ** 2)
        fits.append((frame, float(np.median(misses))))
    # A straight path fits its own mirror image, so mirroring has to be clearly better.
    return fits[fits[1][1] < 0.7 * fits[0][1]]


def fit_clock(run: Series, path: TruePath, own_frame: bool) -> tuple[float, bool]:
    """Return the seconds to add to the truth's clock, and whether another offset fits nearly as well."""
    step = max(0.05, float(np.ptp(run.t) + np.ptp(path.t)) / _MOST_STEPS)
    ours, theirs = (np.arange(t[0], t[-1] + step / 2, step) for t in (run.t, path.t))
    measured = TruePath("", run.t, run.measured, 5 * float(np.median(np.diff(run.t))) + step) if len(run) > 9 else None
    costs = _cost_by_lag(measured.at(ours), path.at(theirs), own_frame) if measured else np.full(1, np.inf)
    best = int(np.argmin(costs))
    if not costs[best] < 0.25:
        raise InputError(
            f"{run.source}: at no clock offset does tag {run.tag!r} follow {path.source}. Check that they are the "
            "same run, that the tag moved, and --truth-unit" + ("." if own_frame else ", or add --fit-frame.")
        )
    rough = ours[0] - theirs[0] + (best - len(theirs) + 1) * step

    def cost(change: float) -> float:
        truth = path.at(run.t - rough - change)
        known = np.isfinite(truth[:, 0])
        truth, seen = truth[known], run.measured[known]
        errors = seen - (fit_frame(seen, truth)[0].apply(truth) if own_frame else truth)
        return float(np.hypot(*(errors - np.median(errors, axis=0)).T).mean())

    offset = rough + minimize_scalar(cost, bounds=(-4 * step, 4 * step), options={"xatol": 1e-4}).x
    # A rival is a second valley, beyond the first rise on either side.
    valleys = np.cumsum(costs > 3 * costs[best] + 0.02)
    return float(offset), bool(np.any((costs < 1.3 * costs[best]) & (valleys != valleys[best])))


def _cost_by_lag(measured: Floats, truth: Floats, own_frame: bool) -> Floats:
    """For every lag at once, the squared distance between the paths over their own spread. 0 is a perfect fit."""
    (a, has_a), (b, has_b) = _centred(measured), _centred(truth)

    def total(one: Points | Floats | Flags, other: Points | Floats | Flags) -> Points:
        return np.asarray(correlate(one.astype(complex), other.astype(complex), method="fft"))

    count = np.maximum(1, total(has_a, has_b).real.round())
    sum_a, sum_b = total(a, has_b), total(has_a, b)
    spread = (total(np.abs(a) ** 2, has_b) + total(has_a, np.abs(b) ** 2)).real
    spread -= (np.abs(sum_a) ** 2 + np.abs(sum_b) ** 2) / count
    alike = total(a, b) - sum_a * sum_b / count
    if own_frame:
        agreement = np.maximum(np.abs(alike), np.abs(total(a, b.conj()) - sum_a * sum_b.conj() / count))
    else:
        agreement = alike.real
    enough = (count >= max(10, 0.5 * min(has_a.sum(), has_b.sum()))) & (spread > 1e-3 * count)
    return np.where(enough, 1 - 2 * agreement / np.maximum(spread, 1e-12), np.inf)


def _centred(positions: Floats) -> tuple[Points, Flags]:
    points = _points(positions)
    known = np.isfinite(points)
    return np.where(known, points - points[known].sum() / max(1, known.sum()), 0), known


def _points(positions: Floats) -> Points:
    return np.asarray(positions[:, 0] + 1j * positions[:, 1])
