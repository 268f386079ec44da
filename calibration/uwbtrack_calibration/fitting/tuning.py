"""Tunes the mixtures through the tracker that will run them.

Fitted as the paper fits them, the mixtures describe single steps well and make the filter lag: errors are
correlated in time, and a filter that keeps one mode nearly always keeps the quiet one. So their shapes are
only the start, and a few knobs on them are set by the tracker's own error.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear, minimize

from uwbtrack.arrays import Floats, Records
from uwbtrack.estimation.mixtures import Mixture, merge, scalar_mixture
from uwbtrack.tracking.loop import NO_TRAIL
from uwbtrack.tracking.model import AxisNoise, Guards, Noise, RoomModel, Smoothing
from uwbtrack.tracking.records import Estimates, Readings, microseconds
from uwbtrack.tracking.rules import Rules, rules_for
from uwbtrack.tracking.smoothing import for_smoothing, smooth_records
from uwbtrack.tracking.state import TRAIL
from uwbtrack.tracking.tags import new_states
from uwbtrack.tracking.tracker import advance
from uwbtrack_calibration.recordings.sample import Sample
from uwbtrack_calibration.validation.figures import positions

_EVALUATIONS = 350
_PULL_TO_START = 3e-4
_LEAST_VARIANCE = 1e-5
_SPIKE_WEIGHT, _SPIKE_VARIANCE = 0.02, 25


class Knobs(NamedTuple):
    """The defaults suit people walking, and stand where tuning does not help."""

    agility_x: float = -1.0  # The log of the process variance a second, in m²/s³.
    agility_y: float = -1.0
    process_floor: float = 0.7  # The share of that variance which every component gets.
    noise_scale: float = 0.0  # The log of a factor on all variances, which sets what counts as a spike.
    tails: float = 0.8  # The power on their ratios. At 0 they are all equal.
    modes: float = 0.3  # The share that is kept of the measurement components' offsets.
    lead: float = 0.0  # Seconds beyond the measured delay.
    gate: float = 5.0
    follow: float = 0.0

    def part_way(self, share: float) -> "Knobs":
        """Return the knobs that lie this share of the way from the defaults to these."""
        return Knobs(*(usual + share * (own - usual) for usual, own in zip(Knobs(), self, strict=True)))


_LOWEST = Knobs(-9, -9, 0.02, -2.5, 0, 0, -0.3, 3, 0)
_HIGHEST = Knobs(6, 6, 1, 2.5, 2, 1, 0.3, 8, 0.6)
_STRIDES = np.array(Knobs(0.8, 0.8, -0.3, 0.8, 0.4, 0.4, -0.04, 1.5, 0.2))


class Course:
    """A sample made ready to be tracked many times."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._rows = np.unique(sample.piece, return_inverse=True)[1]
        x, y = sample.measured.T
        self._readings = Readings(np.empty(len(x), object), microseconds(sample.t), x, y, np.zeros(len(x)))

    def track(self, model: RoomModel) -> tuple[Estimates, Floats]:
        """Return the estimates, and each reading's misfit."""
        return self._advance(rules_for(model, model.filter), NO_TRAIL)

    def smooth(self, model: RoomModel) -> Estimates:
        rules, trail = for_smoothing(rules_for(model, model.filter), model), np.zeros(len(self._rows), TRAIL)
        estimates, _ = self._advance(rules, trail)
        smooth_records(estimates.records, trail, rules, model)
        return estimates

    def _advance(self, rules: Rules, trail: Records) -> tuple[Estimates, Floats]:
        states, arrivals = new_states(0, int(self._rows.max()) + 1), np.zeros(len(self._rows), np.int64)
        return advance(states, self._rows, self._readings, arrivals, rules, trail=trail)

    def mean_square_error(self, model: RoomModel) -> float:
        return float(np.sum((positions(self.track(model)[0]) - self.sample.truth) ** 2) / len(self.sample))


def tune(start: RoomModel, course: Course) -> Knobs:
    def log_error(knobs: Knobs) -> float:
        return float(np.log(course.mean_square_error(turn(start, knobs)) + 1e-12))

    grid = product(range(-7, 4), (0.0, 1.5), (0.2, 0.8))
    first = np.array(
        min((Knobs(log, log, noise_scale=scale, tails=tails) for log, scale, tails in grid), key=log_error)
    )

    def cost(strides: Floats) -> float:
        # The pull settles knobs that the data does not care about, and keeps them from chasing one event.
        return log_error(_knobs(first + strides * _STRIDES)) + _PULL_TO_START * float(strides @ strides)

    simplex = np.vstack([np.zeros(len(first)), np.eye(len(first))])
    options = {"initial_simplex": simplex, "maxfev": _EVALUATIONS, "xatol": 0.03, "fatol": 2e-4, "adaptive": True}
    found = minimize(cost, simplex[0], method="Nelder-Mead", options=options)  # type: ignore[call-overload]
    return _knobs(first + found.x * _STRIDES)


def tune_smoothing(model: RoomModel, course: Course) -> RoomModel:
    """Set the backward pass's knobs. Positions are all but linear in shift and blur, so those are solved for."""

    def errors(smoothing: Smoothing) -> Floats:
        return (
            positions(course.smooth(model.model_copy(update={"smoothing": smoothing}))) - course.sample.truth
        ).ravel()

    trials = []
    for agility in (2.0 ** np.arange(-6, 5)).tolist():
        plain = errors(Smoothing(agility=agility))
        nudged = errors(Smoothing(agility=agility, shift=0.01)), errors(Smoothing(agility=agility, blur=0.01))
        solved = lsq_linear((np.column_stack(nudged) - plain[:, None]) / 0.01, -plain, ([-0.3, 0], [0.3, 1]))
        shift, blur = solved.x.round(4).tolist()
        trials.append(Smoothing(agility=agility, shift=shift, blur=blur))
    return model.model_copy(update={"smoothing": min(trials, key=lambda trial: float(np.sum(errors(trial) ** 2)))})


def turn(start: RoomModel, knobs: Knobs) -> RoomModel:
    axes = {
        name: AxisNoise(
            process=Noise.of(
                _process(noise.process.mixture(), np.exp(agility + knobs.noise_scale) * start.slot, knobs)
            ),
            measurement=Noise.of(_measurement(noise.measurement.mixture(), knobs)),
        )
        for name, noise, agility in (("x", start.x, knobs.agility_x), ("y", start.y, knobs.agility_y))
    }
    reporting = {"lead": start.delay + knobs.lead, "follow": knobs.follow}
    return start.model_copy(update={**axes, **reporting, "guards": Guards(gate=knobs.gate)})


def _knobs(values: Floats) -> Knobs:
    return Knobs(*np.clip(values, _LOWEST, _HIGHEST).tolist())


def _process(fitted: Mixture, variance: float, knobs: Knobs) -> Mixture:
    # The means go into the variances: which way tags turned in calibration says nothing about later.
    sizes = fitted.covariances.ravel() + fitted.means.ravel() ** 2
    shape = knobs.process_floor + (1 - knobs.process_floor) * sizes / (fitted.weights @ sizes)
    return scalar_mixture(fitted.weights, np.zeros(len(sizes)), variance * shape)


def _measurement(fitted: Mixture, knobs: Knobs) -> Mixture:
    offsets = (fitted.means - merge(fitted).mean).ravel()
    sizes = fitted.covariances.ravel() + (1 - knobs.modes**2) * offsets**2
    typical = np.exp(fitted.weights @ np.log(sizes))
    variances = np.exp(knobs.noise_scale) * typical * (sizes / typical) ** knobs.tails
    # A recording may hold no middling spike, but the room will, and one that is believed wrecks the velocity.
    weights, means = np.append(fitted.weights, _SPIKE_WEIGHT), np.append(knobs.modes * offsets, 0)
    variances = np.append(variances, _SPIKE_VARIANCE * np.exp(knobs.noise_scale) * typical)
    return scalar_mixture(weights, means, np.clip(variances, _LEAST_VARIANCE, 1e6))
