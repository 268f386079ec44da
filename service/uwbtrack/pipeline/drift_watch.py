"""A room's drift, kept in step with the store. It is saved with each checkpoint."""

import logging
import time

import sqlalchemy as sa

from uwbtrack.arrays import Floats
from uwbtrack.storage import notices
from uwbtrack.storage.room_models import save_drift
from uwbtrack.storage.rooms import Room
from uwbtrack.tracking.drift import Drift
from uwbtrack.tracking.rules import Rules

log = logging.getLogger(__name__)


class DriftWatch:
    """Make a new one whenever the room's model changes."""

    def __init__(self, room: Room) -> None:
        self._version, self._drift = room.model_version, Drift(room.drift_share, room.drift_readings, room.drifted)

    def observe(self, noise_nis: Floats, rules: Rules, tag_count: int) -> None:
        """Readings that recovery tracks again with an earlier model say nothing about this one."""
        if rules.version == self._version:
            self._drift = self._drift.after(noise_nis, rules.drift_threshold, tag_count)

    def save(self, connection: sa.Connection, room: Room, seq: int) -> None:
        save_drift(connection, room.id, self._version, self._drift)
        if self._drift.drifted != room.drifted:
            verdict = "no longer fit its model; calibrate it again" if self._drift.drifted else "fit its model again"
            log.warning("the readings of room %r %s", room.name, verdict)
            if self._drift.drifted:
                notices.append_drift(connection, room.id, seq, time.time(), "readings")
