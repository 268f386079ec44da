"""Keeps an erased tag from coming back through readings that arrived before its erasure, and still wait their turn."""

import numpy as np
import sqlalchemy as sa

from uwbtrack.pipeline.turns import Turn
from uwbtrack.storage import erasures
from uwbtrack.storage.erasures import Stage
from uwbtrack.storage.rooms import Room


class RecentErasures:
    def __init__(self, connection: sa.Connection, room: Room) -> None:
        self._erasures = erasures.at_stage(connection, Stage.BEGUN, room.id) if room.erased_tags else []

    def __bool__(self) -> bool:
        return bool(self._erasures)

    @property
    def tag_ids(self) -> list[int]:
        return [erasure.tag_id for erasure in self._erasures]

    def left_out_of(self, turn: Turn) -> Turn:
        erased_us, names = {erasure.tag: erasure.erased_us for erasure in self._erasures}, turn.readings.tag.tolist()
        kept = turn.arrivals > np.fromiter(map(erased_us.get, names, [0] * len(names)), np.int64, len(names))
        newest = None if turn.newest is None else turn.newest[kept]
        return Turn(turn.jobs, turn.readings[kept], turn.arrivals[kept], newest)

    def confirm(self, connection: sa.Connection, until_us: int) -> None:
        """Hand over for clean-up the erasures from before a time, up to which every batch has had its turn."""
        erasures.advance(connection, [one for one in self._erasures if one.erased_us < until_us], Stage.OUT_OF_MEMORY)
        self._erasures = [one for one in self._erasures if one.erased_us >= until_us]
