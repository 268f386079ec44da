"""What the routes of both kinds of calibration share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import sqlalchemy as sa
from fastapi import Query

from uwbtrack.errors import ConflictError
from uwbtrack.ranging.model import RangeModel
from uwbtrack.runtime.service import Service
from uwbtrack.storage import anchors, model_versions, rooms
from uwbtrack.storage.calibrations import Calibrations, Walk
from uwbtrack.storage.model_install import install_model
from uwbtrack.tracking.model import parse_model

Force = Annotated[bool, Query(description="Install it whatever the verdict.")]


@contextmanager
def changing(service: Service, room: str) -> Iterator[tuple[sa.Connection, int]]:
    with service.channel.transaction() as connection:
        yield connection, rooms.find_room(connection, room, lock=True).id


def read_result(service: Service, kind: Calibrations[Walk], room: str) -> tuple[str, str]:
    """Return the model file and the report."""
    with service.database.read() as connection:
        return kind.read_result(connection, rooms.find_room(connection, room).id)


def install_result(service: Service, kind: Calibrations[Walk], room: str, force: bool) -> None:
    with changing(service, room) as (connection, room_id):
        text, report = kind.read_result(connection, room_id)
        if (evidence := kind.read(connection, room_id).evidence) and not (evidence.accepted or force):
            raise ConflictError(f"{evidence.verdict} Walk more, or add ?force=true to install it anyway.")
        fitted = RangeModel.of(model := parse_model(text.encode())).layout
        present = anchors.read_anchors(connection, room_id, rooms.find_room(connection, room).anchors_version)
        if fitted and (fitted.heights != present.heights or not set(fitted.anchors) <= set(present.anchors)):
            raise ConflictError(
                "the anchors have changed since it was calibrated. The walk is kept, so calibrate again."
            )
        model_versions.put_report(connection, room_id, install_model(connection, room, model), report)
        kind.delete(connection, room_id)
