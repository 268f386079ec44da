"""A room's guided calibration. All of it is in the store, so that any gateway can go on with it."""

import time
from typing import Literal, NamedTuple

import sqlalchemy as sa

from uwbtrack.errors import ConflictError, NotFoundError
from uwbtrack.spatial.guided_walk import GuidedWalk
from uwbtrack.storage.schema import calibrations
from uwbtrack.tracking.evidence import Evidence
from uwbtrack.tracking.records import SECOND

State = Literal["walking", "running", "done", "failed", "cancelled"]

STOPPED = "The service stopped while it was calibrating. The walk is kept, so calibrate again."
SILENCE_SECONDS = 10

_NO_RESULT = dict.fromkeys(("problem", "evidence", "model", "report"))


class Calibration(NamedTuple):
    """`job` names one run of the calibration, so that a run which was cancelled cannot write its result."""

    walk: GuidedWalk
    state: State
    job: str
    problem: str | None
    evidence: Evidence | None


def state_of(connection: sa.Connection, room_id: int) -> State | None:
    query = sa.select(calibrations.c.state, calibrations.c.heartbeat_us).where(calibrations.c.room_id == room_id)
    if (row := connection.execute(query).first()) is None:
        return None
    state: State = row.state
    return "failed" if state == "running" and _now_us() - row.heartbeat_us > SILENCE_SECONDS * SECOND else state


def read(connection: sa.Connection, room_id: int) -> Calibration:
    columns = (calibrations.c[name] for name in ("walk", "job", "problem", "evidence"))
    row = connection.execute(sa.select(*columns).where(calibrations.c.room_id == room_id)).first()
    if row is None or (state := state_of(connection, room_id)) is None:
        raise NotFoundError("the room has no guided calibration. Begin one with PUT /calibration.")
    problem = row.problem or (STOPPED if state == "failed" else None)
    evidence = Evidence.model_validate_json(row.evidence) if row.evidence else None
    return Calibration(GuidedWalk.model_validate_json(row.walk), state, row.job, problem, evidence)


def read_result(connection: sa.Connection, room_id: int) -> tuple[str, str]:
    """Return the model file and the report."""
    if read(connection, room_id).state != "done":
        raise ConflictError("the calibration has no result yet. Run it with POST /calibration/run.")
    query = sa.select(calibrations.c.model, calibrations.c.report).where(calibrations.c.room_id == room_id)
    model, report = connection.execute(query).one()
    return model, report


def save_walk(connection: sa.Connection, room_id: int, walk: GuidedWalk) -> None:
    """Any earlier result no longer belongs to the walk, and is dropped."""
    check_not_running(connection, room_id)
    delete(connection, room_id)
    row = {"room_id": room_id, "walk": walk.model_dump_json(), "state": "walking", "job": "", "heartbeat_us": 0}
    connection.execute(calibrations.insert(), row)


def check_not_running(connection: sa.Connection, room_id: int) -> None:
    if state_of(connection, room_id) == "running":
        raise ConflictError("the calibration is running. Wait for it, or cancel it with DELETE /calibration/run.")


def begin_job(connection: sa.Connection, room_id: int, job: str) -> None:
    values = _NO_RESULT | {"state": "running", "job": job, "heartbeat_us": _now_us()}
    connection.execute(calibrations.update().where(calibrations.c.room_id == room_id).values(values))


def update_job(connection: sa.Connection, room_id: int, job: str, state: State = "running", **result: str) -> bool:
    """Return False if that job is no longer the room's running one."""
    own = calibrations.c.room_id == room_id, calibrations.c.job == job, calibrations.c.state == "running"
    values = {"state": state, "heartbeat_us": _now_us(), **result}
    return bool(connection.execute(calibrations.update().where(*own).values(values)).rowcount)


def delete(connection: sa.Connection, room_id: int) -> None:
    connection.execute(calibrations.delete().where(calibrations.c.room_id == room_id))


def _now_us() -> int:
    return time.time_ns() // 1000
