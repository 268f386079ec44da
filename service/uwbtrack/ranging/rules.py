"""A room's anchors and its model of ranges, in the form that the compiled tracker reads."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.names import FilterName
from uwbtrack.ranging.anchors import Anchors
from uwbtrack.ranging.model import RangeModel
from uwbtrack.tracking.model import RoomModel
from uwbtrack.tracking.records import SECOND

# Even a tag at a known height is seldom exactly there, and nor are the anchors.
_LEAST_HEIGHT_SPREAD = 0.1
# An anchor that is further than this from where it was calibrated has been moved, or its place corrected.
_MOVED = 0.05
# Anchors that are closer together than this, in metres, leave the scale less free. Between them a scale does little
# harm, and other errors would pass for one.
_SCALE_SHOWN = 50.0


class RangeRules(NamedTuple):
    """`anchors` has a row for each anchor's id: x, y, z and its offset. Sizes of noise are variances."""

    anchors: Floats
    centre: tuple[float, float]
    low: float
    high: float
    height: float
    height_variance: float
    scale: float
    offset_variance: float
    scale_variance: float
    clear: float
    blocked_share: float
    blocked_mean: float
    blocked: float
    wild_share: float
    correlated: float
    correlation_time: float
    correlation_distance: float
    ammse: bool
    merges: bool
    max_gap_us: int
    lead: float
    radius_scale: float
    radius_floor: float


def range_rules(room: RoomModel, anchors: Anchors, ids: Mapping[str, int], name: FilterName) -> RangeRules:
    """`ids` numbers the anchors. The row of a number that is not among `anchors` is NaN."""
    model, (low, high) = RangeModel.of(room), anchors.heights
    table = np.full((max(ids.values(), default=0) + 1, 4), np.nan)
    table[[ids[each] for each in anchors.names]] = np.column_stack([anchors.places, anchor_offsets(model, anchors)])
    noise = model.noise
    return RangeRules(
        anchors=table,
        centre=tuple(anchors.places[:, :2].mean(axis=0).tolist()) if anchors.anchors else (0.0, 0.0),
        low=float(low),
        high=float(high),
        height=(low + high) / 2,
        height_variance=_LEAST_HEIGHT_SPREAD**2 + (high - low) ** 2 / 12,
        scale=model.scale,
        offset_variance=model.offset_spread**2,
        scale_variance=(model.scale_spread * min(1.0, anchors.spacing / _SCALE_SHOWN)) ** 2,
        clear=noise.clear**2,
        blocked_share=noise.blocked_share,
        blocked_mean=noise.blocked_mean,
        blocked=noise.blocked**2,
        wild_share=noise.wild_share,
        correlated=noise.correlated**2,
        correlation_time=noise.seconds,
        correlation_distance=noise.metres,
        ammse=name.startswith("ammse"),
        merges=name.endswith("merge"),
        max_gap_us=round(room.guards.max_gap * SECOND),
        lead=model.lead,
        radius_scale=model.uncertainty.scale,
        radius_floor=model.uncertainty.floor,
    )


def anchor_offsets(model: RangeModel, anchors: Anchors) -> Floats:
    """Return each anchor's whole offset. What was learned of one anchor holds only while it stays where it was."""
    was = dict(zip(model.layout.names, model.layout.places, strict=True)) if model.layout else {}
    own = [
        model.anchor_offsets.get(name, 0.0) if math.dist(was.get(name, place), place) <= _MOVED else 0.0
        for name, place in zip(anchors.names, anchors.places, strict=True)
    ]
    return np.asarray(np.array(own) + model.offset)
