"""Probes and metrics."""

from contextlib import suppress

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel

from uwbtrack.api.parameters import ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.api.routes.sources import describe_sources
from uwbtrack.errors import UnavailableError
from uwbtrack.storage.rooms import DEFAULT_ROOM, find_room, list_rooms
from uwbtrack.storage.tag_details import read_references

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: str


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def liveness() -> Health:
    """The process is answering."""
    return Health(status="ok")


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=documented(503))
def readiness(service: ServiceParameter) -> Health:
    """The kernel is warm, and the store can be read and written."""
    try:
        with service.database.read() as connection:
            find_room(connection, DEFAULT_ROOM)
        ready = not service.tracking.fault
    except UnavailableError:
        ready = False
    if not ready:
        # This route needs no token, so the cause, which may name a host or a user, stays in the log.
        raise UnavailableError("readings cannot be stored now; the service's log says why.")
    return Health(status="ready")


@router.head("/metrics", include_in_schema=False)
@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(service: ServiceParameter) -> Response:
    """Prometheus metrics."""
    with suppress(UnavailableError), service.database.read() as connection:
        service.metrics.describe_rooms(list_rooms(connection), read_references(connection))
    for room in list(service.sources.by_room):
        for source in describe_sources(service, room):
            service.metrics.describe_source(room, source.name, source.connected, source.dropped)
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)
