"""A room's models: every version with its report, and how well the readings fit the present one."""

from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.errors import NotFoundError
from uwbtrack.storage.rooms import Room, find_room, update_room
from uwbtrack.storage.schema import models, reference_tags, rooms
from uwbtrack.tracking.drift import Drift
from uwbtrack.tracking.evidence import Evidence
from uwbtrack.tracking.model import RoomModel, load_model, parse_model
from uwbtrack.wall_clock import now_us

GENERIC_VERSION = 0
MOST_REPORTS = 20


class Version(NamedTuple):
    version: int
    calibrated: bool
    installed_us: int | None
    evidence: Evidence | None
    has_report: bool


def list_versions(connection: sa.Connection, room_id: int) -> list[Version]:
    columns = models.c.version, models.c.calibrated, models.c.installed_us, models.c.evidence
    query = sa.select(*columns, models.c.report.is_not(None)).where(models.c.room_id == room_id)
    return [Version(GENERIC_VERSION, False, None, None, False)] + [
        Version(version, calibrated, installed_us, Evidence.model_validate_json(evidence) if evidence else None, report)
        for version, calibrated, installed_us, evidence, report in connection.execute(query.order_by(models.c.version))
    ]


def put_report(connection: sa.Connection, room_id: int, version: int, report: str) -> None:
    """Only the newest few reports are kept."""
    own = models.c.room_id == room_id
    if not connection.execute(models.update().where(own, models.c.version == version).values(report=report)).rowcount:
        raise NotFoundError(f"the room has no model version {version} of its own. GET /models lists them.")
    others = sa.select(models.c.version).where(own, models.c.report.is_not(None), models.c.version != version)
    old = connection.scalars(others.order_by(models.c.version.desc()).offset(MOST_REPORTS - 1)).all()
    connection.execute(models.update().where(own, models.c.version.in_(old)).values(report=None))


def read_report(connection: sa.Connection, room_id: int, version: int) -> str:
    query = sa.select(models.c.report).where(models.c.room_id == room_id, models.c.version == version)
    if (report := connection.scalar(query)) is None:
        raise NotFoundError(f"the room has no report for model version {version}. GET /models says which have one.")
    return str(report)


def read_model(connection: sa.Connection, room_id: int, version: int) -> RoomModel:
    if version == GENERIC_VERSION:
        return load_model()
    body = connection.scalar(sa.select(models.c.body).where(models.c.room_id == room_id, models.c.version == version))
    if body is None:
        raise NotFoundError(f"the room has no model version {version}. Leave `version` out for the present one.")
    return parse_model(body.encode())


def is_calibrated(connection: sa.Connection, room: Room) -> bool:
    query = sa.select(models.c.calibrated).where(models.c.room_id == room.id, models.c.version == room.model_version)
    return bool(connection.scalar(query))


def set_model(connection: sa.Connection, name: str, model: RoomModel) -> int:
    """Make a model the room's own, and return its version. Earlier ones stay, because history refers to them."""
    room = find_room(connection, name, lock=True)
    own, body = models.c.room_id == room.id, model.to_json()
    if body == connection.scalar(sa.select(models.c.body).where(own, models.c.version == room.model_version)):
        return room.model_version
    version = (connection.scalar(sa.select(sa.func.max(models.c.version)).where(own)) or 0) + 1
    row = {"room_id": room.id, "version": version, "calibrated": model.calibrated, "body": body}
    connection.execute(models.insert(), row | {"evidence": (found := Evidence.of(model)) and found.model_dump_json()})
    use_version(connection, name, version)
    return version


def use_version(connection: sa.Connection, name: str, version: int) -> None:
    room = find_room(connection, name, lock=True)
    if version != room.model_version:
        stamp = models.update().where(models.c.room_id == room.id, models.c.version == version)
        if not connection.execute(stamp.values(installed_us=now_us())).rowcount and version:
            raise NotFoundError(f"the room has no model version {version}. GET /models lists them.")
        update_room(connection, room.id, model_version=version, revision=room.revision + 1)
        save_drift(connection, room.id, version, Drift())
        connection.execute(reference_tags.update().where(reference_tags.c.room_id == room.id).values(state=None))


def save_drift(connection: sa.Connection, room_id: int, model_version: int, drift: Drift) -> None:
    current = rooms.update().where(rooms.c.id == room_id, rooms.c.model_version == model_version)
    connection.execute(current.values(drift_share=drift.share, drift_readings=drift.readings, drifted=drift.drifted))
