"""A room's model in the form that the compiled tracker reads."""

from typing import NamedTuple

import numpy as np

from uwbtrack.estimation.axis import AxisFilter, axis_filter
from uwbtrack.estimation.names import FilterName
from uwbtrack.tracking.model import Noise, RoomModel
from uwbtrack.tracking.places import Grid, grid_of
from uwbtrack.tracking.records import SECOND


class Rules(NamedTuple):
    version: int
    x: AxisFilter
    y: AxisFilter
    guarded: bool
    slot: float
    usual_variance: float
    gate_squared: float
    patience_us: int
    max_gap_us: int
    radius_scale: float
    radius_floor: float
    places: Grid
    lead: float
    follow: float
    drift_threshold: float


def rules_for(model: RoomModel, name: FilterName, plain: bool = False, version: int = 0) -> Rules:
    x, y = (axis_filter(name, axis.process.mixture(), axis.measurement.mixture()) for axis in (model.x, model.y))
    return Rules(
        version=version,
        x=x,
        y=y,
        guarded=not plain,
        slot=model.slot,
        usual_variance=(_usual_variance(model.x.measurement) + _usual_variance(model.y.measurement)) / 2,
        gate_squared=model.guards.gate**2,
        patience_us=round(model.guards.patience * SECOND),
        max_gap_us=round(model.guards.max_gap * SECOND),
        radius_scale=1.0 if plain else model.uncertainty.scale,
        radius_floor=0.0 if plain else model.uncertainty.floor,
        drift_threshold=model.drift_threshold,
        places=grid_of(None if plain else model.map),
        lead=0.0 if plain else model.delay if model.lead is None else model.lead,
        follow=0.0 if plain else model.follow,
    )


def _usual_variance(noise: Noise) -> float:
    """A geometric mean, which a rare wide component hardly moves."""
    weights, means, variances = (part.ravel() for part in noise.mixture())
    return float(np.exp(weights @ np.log(variances + (means - weights @ means) ** 2)))
