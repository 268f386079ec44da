"""Readings in."""

from fastapi import APIRouter, Request, Response

from uwbtrack.api.posting import RECEIPT, described_body, take_readings
from uwbtrack.api.schemas import Reading
from uwbtrack.api.state import service_of

router = APIRouter(tags=["readings"])


@router.post(
    "/v1/rooms/{room}/readings",
    **RECEIPT,
    openapi_extra=described_body(Reading, "tag,t,x,y\na,1766200000.108,4.06,1.89\n"),
)
async def post_readings(request: Request) -> Response:
    """One bad reading never costs the others. A tag and time that are already stored change nothing, so
    sending again is always safe."""
    return await take_readings(service_of(request), request.path_params["room"], request)
