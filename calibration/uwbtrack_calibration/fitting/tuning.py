"""Tunes a model through the tracker that will run it.

The fitted mixtures describe single readings and single steps. They cannot show how errors are correlated in
time, and a tag cannot learn that live, because without the truth slow error looks like motion. So a few
parameters are set by the tracker's own error on the runs.
"""

from dataclasses import replace
from itertools import product
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear, minimize

from uwbtrack.arrays import Floats
from uwbtrack.estimation.mixtures import Mixture, merge, scalar_mixture
from uwbtrack.tracking.model import AxisNoise, CorrelatedError, Noise, RoomModel, Smoothing
from uwbtrack.tracking.rules import rules_for
from uwbtrack_calibration.fitting.delay import earlier_truth
from uwbtrack_calibration.fitting.replay import Replay
from uwbtrack_calibration.recordings.sample import Sample

_EVALUATIONS = 120
_PULL_TO_USUAL = 5e-4
_PACE, _WEIGHT_OF_FAST = 3, 0.3
_LEAST_VARIANCE = 1e-6
_USUAL = CorrelatedError()


class TuningParameters(NamedTuple):
    """The defaults are the uncalibrated tracker's, and stand where tuning does not help."""

    log_ratio: float = float(np.log(_USUAL.ratio))
    log_seconds: float = float(np.log(_USUAL.seconds))
    log_intensity: float = float(np.log(0.5))  # The process mixture's variance a second, in m²/s³.
    shape: float = 0.0  # How much of the measurement mixture's shape is kept. At 0 it is one Gaussian.

    least_noise: float = 0.0  # The least standard deviation of a tag's noise, as a share of the mixture's.

    def part_way(self, share: float) -> "TuningParameters":
        """Return the parameters that lie this share of the way from the defaults to these."""
        pairs = zip(TuningParameters(), self, strict=True)
        return TuningParameters(*(usual + share * (own - usual) for usual, own in pairs))


_LOWEST = TuningParameters(-3, -2.5, -6, 0, 0)
_HIGHEST = TuningParameters(1.5, 3, 2.5, 1, 1.2)
_STRIDES = np.array(TuningParameters(1, 1, 1, 0.4, 0.25))


def tune(start: RoomModel, runs: Sample, with_least_noise: bool, at_rest: bool = False) -> TuningParameters:
    """The runs count at their own pace and also sped up, so that slow runs cannot make the tracker sluggish.

    Errors that were recorded `at_rest` last far longer than a moving tag's, so they set neither the correlated
    error nor the process noise.
    """
    undelayed = replace(runs, truth=earlier_truth(runs, start.delay))
    as_run, faster = Replay(undelayed), Replay(_sped_up(undelayed))
    start, usual = start.model_copy(update={"delay": 0.0}), np.array(TuningParameters())
    free = slice(3 * at_rest, None if with_least_noise else -1)
    directions = np.diag(_STRIDES)[free]

    def parameters(strides: Floats) -> TuningParameters:
        return TuningParameters(*np.clip(usual + strides @ directions, _LOWEST, _HIGHEST).tolist())

    def cost(strides: Floats) -> float:
        rules = rules_for(apply(start, parameters(strides)), start.filter)
        slow, fast = (np.log(replay.mean_square_error(rules) + 1e-12) for replay in (as_run, faster))
        # The pull settles what the data does not care about, and keeps the search from chasing one event.
        return float(slow + _WEIGHT_OF_FAST * fast + _PULL_TO_USUAL * strides @ strides)

    grid = product(*[(0, 1.5), (-2, 0, 1.5), (-2, 0, 1.5), (0.0, 2.0), (2.5,)][free])
    first = min(map(np.array, grid), key=cost)
    simplex = first + np.vstack([np.zeros(len(first)), np.eye(len(first))])
    options = {"initial_simplex": simplex, "maxfev": _EVALUATIONS, "xatol": 0.05, "fatol": 3e-4}
    return parameters(minimize(cost, first, method="Nelder-Mead", options=options).x)  # type: ignore[call-overload]


def apply(start: RoomModel, parameters: TuningParameters) -> RoomModel:
    variance = np.exp(parameters.log_intensity) * start.slot
    x, y = (
        AxisNoise(
            process=Noise.of(_scaled(noise.process.mixture(), variance)),
            measurement=Noise.of(_flattened(noise.measurement.mixture(), parameters.shape)),
        )
        for noise in (start.x, start.y)
    )
    ratio, seconds = np.exp([parameters.log_ratio, parameters.log_seconds]).round(4).tolist()
    sigmas = [merge(noise.measurement.mixture()).covariance.item() ** 0.5 for noise in (x, y)]
    least = tuple(round(min(1.0, parameters.least_noise * sigma), 4) for sigma in sigmas)
    correlated = CorrelatedError(ratio=ratio, seconds=seconds)
    return start.model_copy(update={"x": x, "y": y, "correlated_error": correlated, "least_noise": least})


def tune_lead(model: RoomModel, runs: Replay) -> float:
    """Predicting ahead by the whole delay also amplifies the noise in the velocity, so less can be better."""
    leads = dict.fromkeys((model.delay * np.linspace(1, 0, 11)).round(4).tolist())
    rules = rules_for(model, model.filter)
    return float(min(leads, key=lambda lead: runs.mean_square_error(rules._replace(lead=lead)))) + 0.0


def tune_smoothing(model: RoomModel, runs: Sample) -> Smoothing:
    """Choose the backward pass's agility on the runs at both paces. Its shift and blur are solved for."""
    passes = {
        pace: (replay := Replay(own), *replay.hindsight(model)) for pace, own in ((1, runs), (_PACE, _sped_up(runs)))
    }

    def errors(pace: int, agility: float, shift: float, blur: float) -> Floats:
        replay, records, hindsight = passes[pace]
        hindsight.write(model.delay / pace, Smoothing(agility=agility, shift=shift / pace, blur=blur / pace**2))
        return replay.errors(records).ravel()

    def trial(agility: float) -> tuple[float, Smoothing]:
        # Positions are all but linear in the two.
        plain = errors(1, agility, 0, 0)
        slopes = (np.column_stack([errors(1, agility, 0.01, 0), errors(1, agility, 0, 0.01)]) - plain[:, None]) / 0.01
        shift, blur = lsq_linear(slopes, -plain, ([-0.3, 0], [0.3, 1])).x.round(4).tolist()
        slow, fast = (np.log(np.mean(errors(pace, agility, shift, blur) ** 2) + 1e-12) for pace in passes)
        return float(slow + _WEIGHT_OF_FAST * fast), Smoothing(agility=agility, shift=shift, blur=blur)

    return min(map(trial, (0.25, 0.5, 1.0, 2.0, 4.0)), key=itemgetter(0))[1]


def _sped_up(runs: Sample) -> Sample:
    """The same rate and errors, with `_PACE` times the speed."""
    return replace(runs, t=runs.t / _PACE)[::_PACE]


def _scaled(fitted: Mixture, variance: float) -> Mixture:
    # The means go into the variances: which way tags turned in calibration says nothing about later.
    sizes = fitted.covariances.ravel() + fitted.means.ravel() ** 2
    return scalar_mixture(
        fitted.weights, np.zeros(len(sizes)), np.maximum(1e-12, variance * sizes / (fitted.weights @ sizes))
    )


def _flattened(fitted: Mixture, shape: float) -> Mixture:
    """Draw the components together. Slow error gives the fit narrow components that single readings do not have."""
    offsets = (fitted.means - merge(fitted).mean).ravel()
    sizes = fitted.covariances.ravel() + (1 - shape**2) * offsets**2
    typical = np.exp(fitted.weights @ np.log(sizes))
    variances = np.clip(typical * (sizes / typical) ** shape, _LEAST_VARIANCE, 1e6)
    return scalar_mixture(fitted.weights, shape * offsets, variances)
