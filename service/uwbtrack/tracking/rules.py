"""A room's model in the form that the compiled tracker reads."""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.imm_kernel import Member, member
from uwbtrack.estimation.mixtures import Mixture, merge
from uwbtrack.estimation.names import FilterName
from uwbtrack.tracking.model import RoomModel, Smoothing
from uwbtrack.tracking.motion import intensities_for
from uwbtrack.tracking.noise import LEAST_VARIANCE, MOST_VARIANCE
from uwbtrack.tracking.places import Grid, grid_of
from uwbtrack.tracking.records import SECOND

# A component this many times as wide as a typical one, in variance, describes outliers.
_OUTLYING_VARIANCES = 10.0


class Rules(NamedTuple):
    """Pairs are for x and y. `room_noise` is the variance of the model's measurement noise."""

    version: int
    x: Member
    y: Member
    intensities: Floats
    correlated: float
    correlation_time: float
    offset: tuple[float, float]
    room_noise: tuple[float, float]
    first_noise: tuple[float, float]
    least_noise: tuple[float, float]
    slot: float
    gate_squared: float
    patience_us: int
    max_gap: float
    max_gap_us: int
    frozen_at_rest: float
    radius_scale: float
    radius_floor: float
    places: Grid
    lead: float
    drift_threshold: float


def rules_for(model: RoomModel, name: FilterName, version: int = 0) -> Rules:
    model = for_motion_modes(model)
    noises = [axis.measurement.mixture() for axis in (model.x, model.y)]
    x, y = map(merge, noises)
    inliers = [_without_outliers(noise) for noise in noises]
    first = [merge(noise).covariance.item() / (1 + model.correlated_error.ratio) for noise in inliers]
    least = np.maximum(LEAST_VARIANCE, np.square(model.least_noise))
    process = np.mean([merge(axis.process.mixture()).covariance for axis in (model.x, model.y)])
    return Rules(
        version=version,
        x=member(name, inliers[0]),
        y=member(name, inliers[1]),
        intensities=intensities_for(float(process) / model.slot),
        correlated=model.correlated_error.ratio,
        correlation_time=model.correlated_error.seconds,
        offset=(x.mean.item(), y.mean.item()),
        room_noise=(x.covariance.item(), y.covariance.item()),
        first_noise=tuple(np.maximum(least, np.minimum(first, MOST_VARIANCE)).tolist()),
        least_noise=tuple(least.tolist()),
        slot=model.slot,
        gate_squared=model.guards.gate**2,
        patience_us=round(model.guards.patience * SECOND),
        max_gap=model.guards.max_gap,
        max_gap_us=round(model.guards.max_gap * SECOND),
        # A tag at rest sees one fixed pattern of reflections, so its correlated error may never average out. The
        # radius of an uncalibrated room has a floor that allows for this already.
        frozen_at_rest=model.correlated_error.ratio * model.calibrated,
        radius_scale=model.uncertainty.scale,
        radius_floor=model.uncertainty.floor,
        drift_threshold=model.drift_threshold,
        places=grid_of(model.map),
        lead=model.delay if model.lead is None else model.lead,
    )


def for_motion_modes(model: RoomModel) -> RoomModel:
    """Set aside what an earlier calibration tuned for a single filter. Such a model is known by its `follow`.

    Its lead made up for that filter's lag at the runs' own speed, its scale suited that filter's radius, and its
    smoothing suited that filter's process noise.
    """
    if "follow" not in model.model_fields_set or model.lead is None:
        return model
    lead = sorted((0.0, model.lead, model.delay))[1]
    uncertainty = model.uncertainty.model_copy(update={"scale": max(1.0, model.uncertainty.scale)})
    smoothing = Smoothing(shift=model.smoothing.shift)
    return model.model_copy(update={"lead": lead, "uncertainty": uncertainty, "smoothing": smoothing})


def _without_outliers(noise: Mixture) -> Mixture:
    """Leave out the widest components. The tracker has its own for outliers, and learns their rate for each tag."""
    sizes = noise.covariances.ravel()
    typical = np.exp(noise.weights @ np.log(sizes + (noise.means - merge(noise).mean).ravel() ** 2))
    weights, means, variances = (part[sizes <= _OUTLYING_VARIANCES * typical] for part in noise)
    return Mixture(weights / weights.sum(), means, variances)
