"""What the tracker remembers about a tag: one fixed-size record, which checkpoints store as it is."""

from typing import Any

import numpy as np

from uwbtrack.estimation.axis import Axis
from uwbtrack.estimation.compiling import inlined
from uwbtrack.tracking.records import RECORD

# Inside a kernel a record's fields are attributes, which no static type describes.
Record = Any

NEVER = -(2**62)

AXIS = np.dtype([(name, "<f8") for name in Axis._fields])
TRACK = np.dtype(
    [
        ("x", AXIS),
        ("y", AXIS),
        ("readings", "<i8"),  # How many it has taken in. With none, there is no track.
        ("strain", "<i8"),  # How many readings in a row it has failed to follow.
        ("t", "<i8"),  # The time of the belief: that of the last reading, trusted or not.
        ("arrival", "<i8"),
        ("trusted_t", "<i8"),
        ("first_t", "<i8"),
        ("first_arrival", "<i8"),
        ("vouched", "<i8"),  # Whether a second reading, or the arrival time, bears out its clock.
    ]
)
TAG_STATE = np.dtype(
    [
        ("tag_id", "<i8"),
        ("highest_t", "<i8"),
        ("live", TRACK),
        ("challenger", TRACK),  # Follows a run of outliers, in case the tag really is there.
        ("sceptic", TRACK),  # The live track without its last reading, if that was doubtful.
        ("parked", TRACK),  # What was live before a leap in time, in case that timestamp was wrong.
        ("behind_first_t", "<i8"),  # A run of readings that are all older than the live track.
        ("behind_first_arrival", "<i8"),
        ("behind_t", "<i8"),
        ("behind_arrival", "<i8"),
        ("last_seq", "<i8"),
        ("last_arrival", "<i8"),
        ("latest", RECORD),  # The last estimate that was not late.
    ]
)
TRAIL = np.dtype([("live", TRACK), ("challenger", TRACK)])


@inlined
def load(axis: Record) -> Axis:
    return Axis(axis.position, axis.velocity, axis.position_variance, axis.covariance, axis.velocity_variance)


@inlined
def save(axis: Record, belief: Axis) -> None:
    axis.position = belief.position
    axis.velocity = belief.velocity
    axis.position_variance = belief.position_variance
    axis.covariance = belief.covariance
    axis.velocity_variance = belief.velocity_variance
