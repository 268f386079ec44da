"""A room's reference tags, kept in step with the store. Their errors commit with the estimates that they come from."""

import logging
import time

import numpy as np
import sqlalchemy as sa

from uwbtrack.arrays import take
from uwbtrack.spatial.reference_kernel import REFERENCE_STATE, watch
from uwbtrack.spatial.references import show_drift
from uwbtrack.storage import notices, tag_details
from uwbtrack.storage.rooms import Room
from uwbtrack.tracking.records import Estimates

log = logging.getLogger(__name__)

_FIELDS = REFERENCE_STATE.names or ()


class ReferenceWatch:
    """Make a new one whenever the room's revision changes."""

    def __init__(self, connection: sa.Connection, room: Room) -> None:
        self._room = room
        self._references = references = tag_details.read_references(connection, room.id)[room.id]
        self._rows = {reference.tag: row for row, reference in enumerate(references)}
        self._places = np.array([(reference.x, reference.y) for reference in references]).reshape(-1, 2)
        states = [tuple(reference.state.get(name, 0) for name in _FIELDS) for reference in references]
        self._states = np.array(states, REFERENCE_STATE)

    def observe(self, connection: sa.Connection, estimates: Estimates) -> None:
        if not self._rows or self._rows.keys().isdisjoint(names := estimates.tag.tolist()):
            return
        rows = np.fromiter(map(self._rows.get, names, [-1] * len(names)), np.int64, len(names))
        watch(self._states, self._places, rows[rows >= 0], take(estimates.records, rows >= 0))
        heard = [row for row in np.unique(rows[rows >= 0]).tolist() if self._states["seconds"][row]]
        before = show_drift(self._references)
        for row in heard:
            state = dict(zip(_FIELDS, self._states[row].item(), strict=True))
            self._references[row] = self._references[row]._replace(state=state)
        tag_details.save_states(
            connection, self._room.id, self._room.revision, map(self._references.__getitem__, heard)
        )
        if show_drift(self._references) != before:
            verdict = (
                "are where its model promised again"
                if before
                else "have left what its model promised; calibrate it again"
            )
            log.warning("the reference tags of room %r %s", self._room.name, verdict)
            if not before:
                seq = int(estimates.records["seq"][-1])
                notices.append_drift(connection, self._room.id, seq, time.time(), "references")
