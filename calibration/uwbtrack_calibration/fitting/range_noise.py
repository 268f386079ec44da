"""With truth: the mixture of the ranges' errors, the settings that track best with it, and `r95`."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.stats import cauchy, norm

from uwbtrack.arrays import Floats
from uwbtrack.ranging.model import RangeModel, RangeNoise
from uwbtrack.tracking.model import Uncertainty
from uwbtrack_calibration.recordings.range_runs import RangeRun

_LEAST_GAIN = 0.01
_FACTORS = {"clear": 1.6, "correlated": 1.6, "metres": 2.5, "seconds": 3.0, "blocked_share": 2.5, "blocked_mean": 2.0}
# A recording that happens to have no blocked path must not leave the tracker unready for one.
_BOUNDS = {"blocked_share": (0.03, 0.25), "wild_share": (0.004, 0.25), "blocked": (0.15, 100)}
# Another day's runs are seldom as like the calibration's as those are like each other.
_MARGIN, _LEAST_RADIUS = 1.25, 0.02


def fit_range_noise(runs: Sequence[RangeRun], errors: Sequence[Floats]) -> RangeNoise:
    """Fit the clear, blocked and wild components by EM. `errors` are each run's, with NaN where there is no truth."""
    every = np.concatenate(errors)
    every, usual = every[np.isfinite(every)], RangeNoise()
    clear = max(0.01, 1.4826 * float(np.median(np.abs(every))))
    shares, mean, blocked = np.array([0.89, 0.1, 0.01]), max(usual.blocked_mean, 2 * clear), max(usual.blocked, clear)
    for _ in range(30):
        densities = norm.pdf(every, 0, clear), norm.pdf(every, mean, np.hypot(clear, blocked)), cauchy.pdf(every, 0, 3)
        weights = shares[:, None] * densities
        weights /= weights.sum(axis=0)
        # The usual figures count for a few ranges, so a component that nothing falls in keeps them.
        totals = weights.sum(axis=1) + np.array([20, 2, 1])
        shares, clear = totals / totals.sum(), max(0.01, float(np.sqrt(weights[0] @ every**2 / totals[0])))
        mean = max(clear, float(weights[1] @ every + 2 * usual.blocked_mean) / totals[1])
        spread = float(weights[1] @ (every - mean) ** 2 + 2 * usual.blocked**2) / totals[1]
        blocked = float(np.sqrt(max(spread - clear**2, clear**2)))
    white = min(0.95 * clear, _scatter(runs, errors))
    return RangeNoise(
        clear=_bounded("clear", white),
        correlated=_bounded("correlated", np.sqrt(clear**2 - white**2)),
        blocked_share=_bounded("blocked_share", shares[1] / 2),
        blocked_mean=_bounded("blocked_mean", mean),
        blocked=_bounded("blocked", blocked),
        wild_share=_bounded("wild_share", shares[2]),
    )


def tune_noise(model: RangeModel, error_of: Callable[[RangeModel], Floats]) -> RangeModel:
    """Move one setting at a time, by at most two steps, while that lowers the error of every part of the data."""
    least = error_of(model)
    for name, factor in _FACTORS.items():
        for step in factor, 1 / factor:
            before = model
            for _ in range(2):
                noise = model.noise.model_copy(update={name: _bounded(name, step * getattr(model.noise, name))})
                error = error_of(trial := model.model_copy(update={"noise": noise}))
                if gain_of(error, least) < _LEAST_GAIN:
                    break
                model, least = trial, error
            if model is not before:
                break
    return model


def gain_of(errors: Floats, before: Floats) -> float:
    """Return the share of the error that was taken off, or the worst loss if any part of the data has one."""
    gains = 1 - errors / before
    return float(gains.mean() if gains.min() >= 0 else gains.min())


def fit_range_radius(distances: Floats, radii: Floats) -> Uncertainty:
    """`radii` are the filter's own. Of the floors and scales that hold 95% of the truth, take the narrowest."""
    choices = []
    for floor in np.maximum(_LEAST_RADIUS, np.quantile(distances, [0.3, 0.5, 0.7])):
        scale = max(0.3, float(np.quantile(np.sqrt(np.maximum(0, distances**2 - floor**2)) / radii, 0.95)))
        choices.append((np.hypot(scale * radii, floor).mean(), scale, floor))
    _, scale, floor = min(choices)
    return Uncertainty(scale=round(min(_MARGIN * scale, 1e3), 3), floor=round(min(_MARGIN * float(floor), 1e3), 3))


def _scatter(runs: Sequence[RangeRun], errors: Sequence[Floats]) -> float:
    """Return the size of the part of the error that is new in each range of an anchor."""
    steps = []
    for run, own in zip(runs, errors, strict=True):
        order = np.argsort(run.anchor, kind="stable")
        steps.append(np.diff(own[order])[np.diff(run.anchor[order]) == 0])
    every = np.abs(np.concatenate(steps))
    return float(np.nanquantile(every, 0.68) / np.sqrt(2)) if np.isfinite(every).any() else np.inf


def _bounded(name: str, value: float) -> float:
    low, high = _BOUNDS.get(name, (0.015, 100))
    return round(float(np.clip(value, low, high)), 4)
