"""Calibration as the paper does it: one mixture for each noise on each axis, and nothing else."""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.mixtures import Mixture
from uwbtrack.tracking.model import AxisNoise, Noise, load_model
from uwbtrack_calibration.mixture_fit import fit_mixture
from uwbtrack_calibration.motion import velocity_changes
from uwbtrack_calibration.series import Series

LEAST_MEASUREMENT_VARIANCE = 1e-6
LEAST_PROCESS_VARIANCE = 1e-8
_FEWEST_CHANGES = 5


class NoiseSamples(NamedTuple):
    """Rows of x and y: readings' errors in metres, and changes of velocity in m/s."""

    errors: Floats
    changes: Floats


def noise_samples(stationary: list[Series], runs: list[Series], slot: float) -> NoiseSamples:
    """Errors come from the stationary tags, or from the runs where there are none."""
    errors = np.concatenate([series.with_truth().errors for series in stationary or runs])
    return NoiseSamples(errors, velocity_changes(runs, slot))


def fit_noise(samples: NoiseSamples, slot: float, seed: int, most_components: int = 9) -> tuple[AxisNoise, AxisNoise]:
    """Return the noise of x and of y. With no motion to learn from, the process noise is the generic one."""

    def fit_axis(axis: int) -> AxisNoise:
        if len(samples.changes) >= _FEWEST_CHANGES:
            process = fit_mixture(samples.changes[:, axis], LEAST_PROCESS_VARIANCE, most_components, seed)
        else:
            process = generic_process(slot)
        measurement = fit_mixture(samples.errors[:, axis], LEAST_MEASUREMENT_VARIANCE, most_components, seed)
        return AxisNoise(process=Noise.of(process), measurement=Noise.of(measurement))

    return fit_axis(0), fit_axis(1)


def generic_process(slot: float) -> Mixture:
    generic = load_model()
    mixture = generic.x.process.mixture()
    return mixture._replace(covariances=mixture.covariances * slot / generic.slot)
