"""What the tracker remembers about a tag that sends ranges: one fixed-size record, which checkpoints store."""

import numpy as np

from uwbtrack.arrays import Records
from uwbtrack.estimation.per_mode import MODES
from uwbtrack.estimation.range_belief import BELIEF, SLOTS
from uwbtrack.tracking.state import NEVER

# The fields that `tracking.clock` keeps.
CLOCK = np.dtype([(name, "<i8") for name in ("readings", "t", "arrival", "first_t", "first_arrival", "confirmed")])

# The latest range to one anchor.
SLOT = np.dtype(
    [
        ("anchor_id", "<i8"),
        ("t", "<i8"),
        ("believed_t", "<i8"),  # The last range that was not wild.
        ("x", "<f8"),
        ("y", "<f8"),
        ("z", "<f8"),
        ("range", "<f8"),  # With the model's offset and scale taken out.
        ("blocked", "<f8"),  # The probabilities that it was blocked, and that it was wild.
        ("wild", "<f8"),
    ]
)
RANGE_STATE = np.dtype(
    [
        ("tag_id", "<i8"),
        ("highest_t", "<i8"),
        ("last_seq", "<i8"),
        ("last_arrival", "<i8"),
        ("behind_first_t", "<i8"),
        ("behind_first_arrival", "<i8"),
        ("behind_t", "<i8"),
        ("behind_arrival", "<i8"),
        ("live", CLOCK),
        ("before_leap", CLOCK),
        # The track.
        ("tracking", "<i8"),  # Whether there is one.
        ("filtered_t", "<i8"),
        ("mixed_t", "<i8"),  # When the modes were last mixed.
        ("resumed_t", "<i8"),  # The first range after a silence, until an anchor is heard for the second time.
        ("started", "<i8"),  # Whether the track has started again since the last estimate.
        ("believed", "<i8"),  # Whether a range of the present moment was believed.
        ("estimated_t", "<i8"),
        ("checked_t", "<i8"),  # When the track was last compared with a fix,
        ("lost", "<i8"),  # and how many times in a row the fix was far better.
        ("located_t", "<i8"),  # When the anchors that were heard last did not lie in one line.
        ("mirrored", "<i8"),  # Whether the tag may have crossed that line since.
        ("ambiguity", "<f8"),  # How far from the track the tag may be for those reasons.
        # What has been learned about the tag. It outlasts a restart of the track.
        ("experience", "<i8"),  # In steps of mixing.
        ("ranges", "<i8"),
        ("clear", "<f8"),
        ("correlated", "<f8"),
        ("revisit", "<f8"),  # The usual seconds from one range of an anchor to its next.
        ("shares", "<f8", MODES),
        ("weights", "<f8", MODES),
        ("origin", "<f8", 2),
        ("belief", BELIEF),
        ("slots", SLOT, SLOTS),
        # Ranges that came too late for the track.
        ("late_t", "<i8"),
        ("late_slots", SLOT, SLOTS),
    ]
)


def new_range_states(first_id: int, count: int) -> Records:
    states = np.zeros(count, RANGE_STATE)
    states["tag_id"] = np.arange(first_id, first_id + count)
    for field in "highest_t", "behind_t", "estimated_t", "late_t":
        states[field] = NEVER
    for slots in states["slots"], states["late_slots"]:
        slots["anchor_id"], slots["t"] = -1, NEVER
    return states
