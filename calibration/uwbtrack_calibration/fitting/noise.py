"""The four mixtures of a model: process and measurement noise, on each axis."""

from typing import NamedTuple

from uwbtrack.arrays import Floats
from uwbtrack.estimation.mixtures import Mixture
from uwbtrack.tracking.model import AxisNoise, Noise, load_model
from uwbtrack_calibration.fitting.mixture_fit import fit_mixture

LEAST_MEASUREMENT_VARIANCE = 1e-6
LEAST_PROCESS_VARIANCE = 1e-8
_FEWEST_CHANGES = 5


class NoiseSamples(NamedTuple):
    """Rows of x and y: readings' errors in metres, and changes of velocity in m/s."""

    errors: Floats
    changes: Floats


def fit_noise(samples: NoiseSamples, slot: float, seed: int, rough: bool = False) -> tuple[AxisNoise, AxisNoise]:
    """Return the noise of x and of y. With no motion to learn from, the process noise is the generic one."""

    def fit_axis(axis: int) -> AxisNoise:
        if len(samples.changes) >= _FEWEST_CHANGES:
            process = fit_mixture(samples.changes[:, axis], LEAST_PROCESS_VARIANCE, seed, rough)
        else:
            process = generic_process(slot)
        measurement = fit_mixture(samples.errors[:, axis], LEAST_MEASUREMENT_VARIANCE, seed, rough)
        return AxisNoise(process=Noise.of(process), measurement=Noise.of(measurement))

    return fit_axis(0), fit_axis(1)


def generic_process(slot: float) -> Mixture:
    generic = load_model()
    mixture = generic.x.process.mixture()
    return mixture._replace(covariances=mixture.covariances * slot / generic.slot)
