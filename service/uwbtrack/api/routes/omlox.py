"""The REST routes of the omlox subset."""

from collections import defaultdict
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field

from uwbtrack.api.bodies import MAX_BODY
from uwbtrack.api.parameters import ServiceParameter
from uwbtrack.api.schemas import json_response
from uwbtrack.api.state import bodies_of
from uwbtrack.errors import InputError, NotFoundError
from uwbtrack.formats.body import to_columns
from uwbtrack.formats.devices.omlox import check_crs, decode_location, encode_location
from uwbtrack.formats.items import Reading, parse_json
from uwbtrack.runtime.service import Service
from uwbtrack.storage import history, tags
from uwbtrack.storage.rooms import list_rooms


class OmloxError(BaseModel):
    detail: str
    type: str
    code: int
    message: str


class Location(BaseModel):
    position: dict[str, Any] = Field(examples=[{"type": "Point", "coordinates": [2.4, 5.0, 0.9]}])
    source: str = Field(description="The room.", examples=["default"])
    provider_type: str = Field(examples=["uwb"])
    provider_id: str = Field(description="The tag.")
    timestamp_generated: str | None = None
    crs: str = Field(default="local", description="Only `local` is supported.")
    accuracy: float | None = Field(default=None, description="Going out, `r95`.")
    speed: float | None = None


class Provider(BaseModel):
    id: str = Field(description="The tag.")
    type: str = "uwb"


async def _local_crs(crs: Annotated[str, Query(description="Only `local` is supported.")] = "local") -> None:
    check_crs(crs)


router = APIRouter(
    prefix="/v2/providers",
    dependencies=[Depends(_local_crs)],
    tags=["omlox"],
    responses={status: {"model": OmloxError} for status in (400, 401, 403, 404, 413, 422, 429, 503)},
)

_LOCATION = {"$ref": "#/components/schemas/Location"}
_ONE, _MANY = (
    {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}
    for schema in (_LOCATION, {"type": "array", "items": _LOCATION})
)


async def take_locations(service: Service, values: list[Any]) -> None:
    """Store every good location, and then raise for the others, if there are any."""
    by_room: dict[str, dict[int, Reading]] = defaultdict(dict)
    faults: dict[int, str] = {}
    for index, value in enumerate(values):
        try:
            room, reading = decode_location(value)
            by_room[room][index] = reading
        except InputError as error:
            faults[index] = str(error)
    refused, unknown = list(faults.values()), 0
    for room, own in by_room.items():
        try:
            rejected, _ = await service.intake.take(room, to_columns(list(own.values()), {}))
        except NotFoundError:
            rejected = dict.fromkeys(range(len(own)), f"the source {room[:64]!r} is not a room")
            unknown += len(own)
        else:
            service.sources.heard(room, "omlox", len(own) + len(refused), [*rejected.values(), *refused])
            refused = []
        indices = list(own)
        faults |= {indices[index]: reason for index, reason in rejected.items()}
    service.metrics.readings["rejected"].inc(len(values) - sum(map(len, by_room.values())))
    if faults:
        first = "; ".join(f"location {index}: {faults[index]}" for index in sorted(faults)[:5])
        kind = NotFoundError if unknown == len(faults) else InputError
        raise kind(f"{len(values) - len(faults)} of {len(values)} locations were stored. Refused {first}.")


async def _take_body(service: Service, request: Request, provider_id: str | None) -> None:
    with bodies_of(request).lease() as lease:
        content = await lease.read(request, MAX_BODY)
        values = await service.in_thread(parse_json, content) if len(content) > 100_000 else parse_json(content)
        if provider_id is not None:
            if not isinstance(values, dict) or values.setdefault("provider_id", provider_id) != provider_id:
                raise InputError("the body must be one location, with the provider_id that the path names.")
            values = [values]
        elif not isinstance(values, list):
            raise InputError("the body must be an array of locations.")
        await take_locations(service, values)


def _latest(service: Service, names: list[str] | None) -> list[dict[str, Any]]:
    """A tag that has been in several rooms is where it was heard last."""
    with service.database.read() as connection:
        found = [(room.name, e) for room in list_rooms(connection) for e in history.latest(connection, room, names)]
    newest = {estimate.tag: (room, estimate) for room, estimate in sorted(found, key=lambda pair: pair[1].t)}
    return [encode_location(*newest[tag]) for tag in sorted(newest)]


def _provider_ids(service: Service) -> list[str]:
    with service.database.read() as connection:
        return sorted({name for room in list_rooms(connection) for name in tags.list_names(connection, room.id)})


@router.get("", response_model=list[str])
async def list_provider_ids(service: ServiceParameter) -> Response:
    return await service.in_thread(lambda: json_response(_provider_ids(service)))


@router.get("/summary", response_model=list[Provider])
async def list_providers(service: ServiceParameter) -> Response:
    names = await service.in_thread(_provider_ids, service)
    return json_response([{"id": name, "type": "uwb"} for name in names])


@router.put("/locations", status_code=204, openapi_extra=_MANY, name="put_locations")
@router.post("/locations", status_code=204, openapi_extra=_MANY)
async def post_locations(service: ServiceParameter, request: Request) -> None:
    """Good locations are stored even if others are refused, and the error says which."""
    await _take_body(service, request, None)


@router.put("/{provider_id:path}/location", status_code=204, openapi_extra=_ONE)
async def put_location(service: ServiceParameter, provider_id: str, request: Request) -> None:
    await _take_body(service, request, provider_id)


@router.get("/locations", response_model=list[Location])
async def get_locations(service: ServiceParameter) -> Response:
    return await service.in_thread(lambda: json_response(_latest(service, None)))


@router.get("/{provider_id:path}/location", response_model=Location)
async def get_location(service: ServiceParameter, provider_id: str) -> Response:
    if not (found := await service.in_thread(_latest, service, [provider_id])):
        raise NotFoundError(
            f"there is no location of the provider {provider_id[:200]!r}. GET /v2/providers lists them."
        )
    return json_response(found[0])
