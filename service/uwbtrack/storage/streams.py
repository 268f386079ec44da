"""The two things that a room stores over time: its estimates, and its ranges.

Each has a journal, packed blocks and a `seq` of its own, and both go through the same code.
"""

from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from uwbtrack.storage import schema
from uwbtrack.storage.codec import ESTIMATE_FIELDS, RANGE_FIELDS, Fields
from uwbtrack.storage.rooms import Room


class Stream(NamedTuple):
    """`checkpoint` and `expired` are the columns of `rooms` that say how far it is checkpointed, and has expired."""

    journal: sa.Table
    blocks: sa.Table
    fields: Fields
    checkpoint: str
    expired: str

    @property
    def layout(self) -> np.dtype[np.void]:
        return self.fields.layout

    def checkpoint_seq(self, room: Room) -> int:
        return int(getattr(room, self.checkpoint))

    def expired_seq(self, room: Room) -> int:
        return int(getattr(room, self.expired))


ESTIMATES = Stream(schema.journal, schema.blocks, ESTIMATE_FIELDS, "checkpoint_seq", "expired_seq")
RANGES = Stream(schema.range_journal, schema.range_blocks, RANGE_FIELDS, "range_checkpoint_seq", "range_expired_seq")
STREAMS = ESTIMATES, RANGES
