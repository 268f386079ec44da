"""The list of a room's models, and their reports."""

from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.errors import NotFoundError
from uwbtrack.storage.rooms import GENERIC_VERSION
from uwbtrack.storage.schema import models
from uwbtrack.tracking.evidence import Evidence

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
