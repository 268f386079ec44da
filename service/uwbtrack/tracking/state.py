"""What the tracker remembers about a tag: one fixed-size record, which checkpoints store as it is."""

from typing import Any

import numpy as np

from uwbtrack.estimation.belief import FIELDS, Belief
from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.per_mode import MODES, load, store
from uwbtrack.tracking.records import RECORD

# Inside a kernel a record's fields are attributes, which no static type describes.
Record = Any

NEVER = -(2**62)

TRACK = np.dtype(
    [
        ("readings", "<i8"),  # How many it has believed since it began or last swerved. With none, there is no track.
        # Its clock.
        ("t", "<i8"),  # The last reading of any kind.
        ("arrival", "<i8"),
        ("first_t", "<i8"),
        ("first_arrival", "<i8"),
        ("confirmed", "<i8"),  # Whether a second reading, or the arrival time, bears `t` out.
        # The last reading that went through the filter, with the bias taken out.
        ("filtered_t", "<i8"),
        ("reading", "<f8", 2),
        ("interval", "<f8"),  # Seconds since the one before it.
        ("repeats", "<i8"),  # How often that same position has come again.
        # The present run of outliers.
        ("believed_t", "<i8"),  # The last reading before it.
        ("run", "<i8"),
        ("agreeing", "<i8"),  # How many of the last ones lie on the same side of the track, about as far from it.
        ("agreeing_t", "<i8"),  # The first of those.
        ("offset", "<f8", 2),  # From the track to the last one.
        ("first_offset", "<f8", 2),  # The same for the first that agrees.
        # The course that the track had before it last left it suddenly: a position and a velocity on each axis.
        ("departure_t", "<i8"),
        ("departure", "<f8", (2, 2)),
        # What has been learned about the tag. It outlasts a restart of the track.
        ("experience", "<i8"),  # How many readings it was learned from.
        ("noise", "<f8", 2),
        ("innovation", "<f8", 2),
        ("shares", "<f8", MODES),
        ("outlier_rate", "<f8"),
        ("period", "<f8"),
        ("mistimed", "<f8"),
        ("least_step", "<f8"),  # The square of the shortest distance from one position to the next.
        # The filter: each mode's weight, its probability that the last reading was an outlier, and its beliefs.
        ("weights", "<f8", MODES),
        ("outliers", "<f8", MODES),
        ("modes", "<f8", (2, FIELDS, MODES)),
        ("merged", "<f8", (2, FIELDS)),
    ]
)
TAG_STATE = np.dtype(
    [
        ("tag_id", "<i8"),
        ("highest_t", "<i8"),
        ("behind_first_t", "<i8"),  # A run of readings that are all older than the live track.
        ("behind_first_arrival", "<i8"),
        ("behind_t", "<i8"),
        ("behind_arrival", "<i8"),
        ("last_seq", "<i8"),
        ("last_arrival", "<i8"),
        ("live", TRACK),
        ("latest", RECORD),  # The last estimate that was not late.
        ("before_leap", TRACK),  # What was live before an unconfirmed leap in time, in case that timestamp was wrong.
    ]
)


@inlined
def merged_belief(track: Record, axis: int) -> Belief:
    b = track.merged[axis]
    return Belief(b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7], b[8])


@inlined
def mode_beliefs(track: Record, axis: int) -> Belief:
    b = track.modes[axis]
    means = load(b[0]), load(b[1]), load(b[2])
    return Belief(*means, load(b[3]), load(b[4]), load(b[5]), load(b[6]), load(b[7]), load(b[8]))


@inlined
def set_beliefs(track: Record, axis: int, modes: Belief, merged: Belief) -> None:
    for field in range(FIELDS):
        store(track.modes[axis, field], modes[field])
        track.merged[axis, field] = merged[field]
