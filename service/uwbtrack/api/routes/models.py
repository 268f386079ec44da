"""A room's model, its earlier versions, and their reports."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field

from uwbtrack.api.bodies import MAX_DOCUMENT
from uwbtrack.api.parameters import RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.api.routes.rooms import RoomState, get_room
from uwbtrack.api.state import bodies_of
from uwbtrack.storage import room_models, rooms
from uwbtrack.storage.model_install import install_model
from uwbtrack.tracking.evidence import LeftOutFigures
from uwbtrack.tracking.model import RoomModel, parse_model
from uwbtrack.tracking.records import SECOND

router = APIRouter(prefix="/v1/rooms", tags=["models"], responses=documented(422))

Version = Annotated[int, Path(ge=0, lt=2**31)]

_MODEL_BODY = {
    "required": True,
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/RoomModel"}}},
}
AS_REPORT = {"content": {"text/html": {"schema": {"type": "string"}}}}
# A report may have been uploaded, so it gets no scripts and is kept out of the service's origin.
_REPORT_POLICY = {"Content-Security-Policy": "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'"}


class ModelVersion(BaseModel):
    version: int = Field(description="0 is the built-in generic model.")
    current: bool
    calibrated: bool
    installed: float | None = Field(description="When it was last installed, in epoch seconds, if that is known.")
    fitted_on: str | None
    verdict: str | None
    left_out: LeftOutFigures | None
    has_report: bool


class Models(BaseModel):
    models: list[ModelVersion]


def report_response(report: str) -> HTMLResponse:
    return HTMLResponse(report, headers=_REPORT_POLICY)


@router.get("/{room}/model", response_model=RoomModel)
def get_model(
    service: ServiceParameter,
    room: RoomName,
    version: Annotated[int | None, Query(ge=0, lt=2**31, description="An estimate's `model`.")] = None,
) -> Response:
    """The room's model file, or an earlier version of it."""
    with service.database.read() as connection:
        found = rooms.find_room(connection, room)
        model = room_models.read_model(connection, found.id, found.model_version if version is None else version)
    return Response(model.to_json(), media_type="application/json")


@router.put("/{room}/model", responses=documented(413, 429), openapi_extra={"requestBody": _MODEL_BODY})
async def set_model(service: ServiceParameter, room: RoomName, request: Request) -> RoomState:
    """Apply a model from the next reading on. If it is not valid, the old one stays."""

    def install(content: bytes) -> RoomState:
        model = parse_model(content)
        with service.channel.transaction() as connection:
            install_model(connection, room, model)
        return get_room(service, room)

    with bodies_of(request).lease() as lease:
        return await service.in_thread(install, await lease.read(request, MAX_DOCUMENT))


@router.get("/{room}/models")
def list_models(service: ServiceParameter, room: RoomName) -> Models:
    """Every model that the room has had, oldest first."""
    with service.database.read() as connection:
        found = rooms.find_room(connection, room)
        versions = room_models.list_versions(connection, found.id)
    return Models(
        models=[
            ModelVersion(
                version=version,
                current=version == found.model_version,
                calibrated=calibrated,
                installed=installed_us and installed_us / SECOND,
                fitted_on=evidence.fitted_on if evidence else None,
                verdict=evidence.verdict if evidence else None,
                left_out=evidence.left_out if evidence else None,
                has_report=has_report,
            )
            for version, calibrated, installed_us, evidence, has_report in versions
        ]
    )


@router.post("/{room}/models/{version}/install")
def go_back_to_model(service: ServiceParameter, room: RoomName, version: Version) -> RoomState:
    """Use an earlier version from the next reading on."""
    with service.channel.transaction() as connection:
        room_models.use_version(connection, room, version)
    return get_room(service, room)


@router.get("/{room}/models/{version}/report", response_class=Response, responses={200: AS_REPORT})
def get_model_report(service: ServiceParameter, room: RoomName, version: Version) -> HTMLResponse:
    with service.database.read() as connection:
        return report_response(room_models.read_report(connection, rooms.find_room(connection, room).id, version))


@router.put(
    "/{room}/models/{version}/report",
    status_code=204,
    responses=documented(413, 429),
    openapi_extra={"requestBody": {"required": True, **AS_REPORT}},
)
async def set_model_report(service: ServiceParameter, room: RoomName, version: Version, request: Request) -> None:
    """Keep the report of `uwbtrack calibrate` with its model."""

    def keep(content: bytes) -> None:
        with service.channel.transaction() as connection:
            report = content.decode(errors="replace").replace("\0", "")
            room_models.put_report(connection, rooms.find_room(connection, room, lock=True).id, version, report)

    with bodies_of(request).lease() as lease:
        await service.in_thread(keep, await lease.read(request, MAX_DOCUMENT))
