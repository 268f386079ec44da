"""The routes that both kinds of calibration have once a walk is recorded: run, look at the result, and install."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel

from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.routes.models import AS_REPORT, report_response
from uwbtrack.api.routes.rooms import RoomState, get_room
from uwbtrack.errors import ConflictError
from uwbtrack.ranging.model import RangeModel
from uwbtrack.runtime.service import Service
from uwbtrack.storage import anchors, room_models, rooms
from uwbtrack.storage.calibrations import Calibrations, Walk
from uwbtrack.storage.model_install import install_model
from uwbtrack.tracking.model import RoomModel, parse_model

Describe = Callable[[Service, str], BaseModel]
Force = Annotated[bool, Query(description="Install it whatever the verdict.")]


def add_run_routes(
    router: APIRouter, kind: Calibrations[Walk], name: str, state: type[BaseModel], describe: Describe
) -> None:
    """`name` goes into each route's operation id. `describe` is the router's own `GET`, which returns a `state`."""

    @router.delete("", status_code=204, name=f"delete_{name}")
    def discard(service: ServiceParameter, room: RoomName) -> None:
        """Discard the walk and any result. The room's model and its history stay."""
        with changing(service, room) as (connection, room_id):
            kind.delete(connection, room_id)

    @router.post("/run", status_code=202, response_model=state, name=f"run_{name}")
    def run(service: ServiceParameter, room: RoomName) -> BaseModel:
        """Calibrate from what was stored during the walk, in another process. Poll until `state` is not `running`."""
        service.calibrations.start(kind, room)
        return describe(service, room)

    @router.delete("/run", response_model=state, name=f"cancel_{name}")
    def cancel(service: ServiceParameter, room: RoomName) -> BaseModel:
        """Stop calibrating. The walk is kept."""
        with changing(service, room) as (connection, room_id):
            kind.cancel_job(connection, room_id)
        return describe(service, room)

    @router.get("/report", response_class=Response, responses={200: AS_REPORT}, name=f"get_{name}_report")
    def report(service: ServiceParameter, room: RoomName) -> HTMLResponse:
        return report_response(_read_result(service, kind, room)[1])

    @router.get("/model", response_model=RoomModel, name=f"get_{name}_model")
    def model(service: ServiceParameter, room: RoomName) -> Response:
        return Response(_read_result(service, kind, room)[0], media_type="application/json")

    @router.post("/install", name=f"install_{name}")
    def install(service: ServiceParameter, room: RoomName, force: Force = False) -> RoomState:
        """Make the result the room's model. That ends the calibration."""
        _install_result(service, kind, room, force)
        return get_room(service, room)


@contextmanager
def changing(service: Service, room: str) -> Iterator[tuple[sa.Connection, int]]:
    with service.channel.transaction() as connection:
        yield connection, rooms.find_room(connection, room, lock=True).id


def _read_result(service: Service, kind: Calibrations[Walk], room: str) -> tuple[str, str]:
    """Return the model file and the report."""
    with service.database.read() as connection:
        return kind.read_result(connection, rooms.find_room(connection, room).id)


def _install_result(service: Service, kind: Calibrations[Walk], room: str, force: bool) -> None:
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
        room_models.put_report(connection, room_id, install_model(connection, room, model), report)
        kind.delete(connection, room_id)
