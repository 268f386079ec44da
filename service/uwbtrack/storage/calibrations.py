"""A room's calibrations in progress. All of each is in the store, so that any gateway can go on with it."""

from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

import sqlalchemy as sa

from uwbtrack.errors import ConflictError, NotFoundError
from uwbtrack.ranging.walk import RangeWalk
from uwbtrack.spatial.guided_walk import GuidedWalk
from uwbtrack.storage import schema
from uwbtrack.tracking.evidence import Evidence
from uwbtrack.tracking.records import SECOND
from uwbtrack.wall_clock import now_us

State = Literal["walking", "running", "done", "failed", "cancelled"]
Walk = TypeVar("Walk", GuidedWalk, RangeWalk)

STOPPED = "The service stopped while it was calibrating. The walk is kept, so calibrate again."
SILENCE_SECONDS = 10

_NO_RESULT = dict.fromkeys(("problem", "evidence", "model", "report"))


class Calibration(NamedTuple, Generic[Walk]):
    """`job` names one run of the calibration, so that a run which was cancelled cannot write its result."""

    walk: Walk
    state: State
    job: str
    problem: str | None
    evidence: Evidence | None


@dataclass(frozen=True)
class Calibrations(Generic[Walk]):
    """One kind of calibration, of which a room has one at most. Messages call it `name`, and point to `route`."""

    table: sa.Table
    walk_type: type[Walk]
    name: str
    route: str

    def state_of(self, connection: sa.Connection, room_id: int) -> State | None:
        query = sa.select(self.table.c.state, self.table.c.heartbeat_us).where(self._of(room_id))
        if (row := connection.execute(query).first()) is None:
            return None
        state: State = row.state
        return "failed" if state == "running" and now_us() - row.heartbeat_us > SILENCE_SECONDS * SECOND else state

    def read(self, connection: sa.Connection, room_id: int) -> Calibration[Walk]:
        columns = (self.table.c[name] for name in ("walk", "job", "problem", "evidence"))
        row = connection.execute(sa.select(*columns).where(self._of(room_id))).first()
        if row is None or (state := self.state_of(connection, room_id)) is None:
            raise NotFoundError(f"the room has no {self.name}. Begin one with PUT {self.route}.")
        problem = row.problem or (STOPPED if state == "failed" else None)
        evidence = Evidence.model_validate_json(row.evidence) if row.evidence else None
        return Calibration(self.walk_type.model_validate_json(row.walk), state, row.job, problem, evidence)

    def read_result(self, connection: sa.Connection, room_id: int) -> tuple[str, str]:
        """Return the model file and the report."""
        if self.read(connection, room_id).state != "done":
            raise ConflictError(f"the calibration has no result yet. Run it with POST {self.route}/run.")
        model, report = connection.execute(
            sa.select(self.table.c.model, self.table.c.report).where(self._of(room_id))
        ).one()
        return model, report

    def save_walk(self, connection: sa.Connection, room_id: int, walk: Walk) -> None:
        """The result of any other walk is dropped."""
        if self.state_of(connection, room_id) and self.read(connection, room_id).walk == walk:
            return
        self.check_not_running(connection, room_id)
        self.delete(connection, room_id)
        row = {"room_id": room_id, "walk": walk.model_dump_json(), "state": "walking", "job": "", "heartbeat_us": 0}
        connection.execute(self.table.insert(), row)

    def check_not_running(self, connection: sa.Connection, room_id: int) -> None:
        if self.state_of(connection, room_id) == "running":
            raise ConflictError(f"the calibration is running. Wait for it, or cancel it with DELETE {self.route}/run.")

    def begin_job(self, connection: sa.Connection, room_id: int, job: str) -> None:
        values = _NO_RESULT | {"state": "running", "job": job, "heartbeat_us": now_us()}
        connection.execute(self.table.update().where(self._of(room_id)).values(values))

    def update_job(
        self, connection: sa.Connection, room_id: int, job: str, state: State = "running", **result: str
    ) -> bool:
        """Return False if that job is no longer the room's running one."""
        own = self._of(room_id), self.table.c.job == job, self.table.c.state == "running"
        values = {"state": state, "heartbeat_us": now_us(), **result}
        return bool(connection.execute(self.table.update().where(*own).values(values)).rowcount)

    def cancel_job(self, connection: sa.Connection, room_id: int) -> None:
        job = self.read(connection, room_id).job
        self.update_job(connection, room_id, job, "cancelled", problem="It was cancelled. The walk is kept.")

    def delete(self, connection: sa.Connection, room_id: int) -> None:
        connection.execute(self.table.delete().where(self._of(room_id)))

    def _of(self, room_id: int) -> sa.ColumnElement[bool]:
        return self.table.c.room_id == room_id


GUIDED = Calibrations(schema.calibrations, GuidedWalk, "guided calibration", "/calibration")
FROM_RANGES = Calibrations(schema.range_calibrations, RangeWalk, "calibration from ranges", "/range-calibration")
