"""The live websocket."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, WebSocket

from uwbtrack.api.access import SUBPROTOCOL, offered_token
from uwbtrack.api.feed import Feed
from uwbtrack.api.parameters import RoomName, ServiceParameter, TagFilter
from uwbtrack.api.query_check import takes
from uwbtrack.api.sockets import Peer
from uwbtrack.storage.rooms import find_room

router = APIRouter()

DESCRIPTION = """
`WS /v1/rooms/{room}/live?tags=a,b&since=SEQ` streams JSON text messages, which OpenAPI cannot describe:

- `{"type": "snapshot", "seq": N, "estimates": [...]}` comes first, unless `since` is given;
- `{"type": "estimates", "estimates": [...]}` carries everything after that `seq`, once each and in order;
- `{"type": "events", "events": [...]}` carries zone events, ahead of the estimates that caused them;
- `{"type": "alerts", "alerts": [...]}` carries alerts in the same way;
- `{"type": "gap", "from_seq": A, "to_seq": B, "reason": "slow" or "expired"}` names what a client missed.
"""


@router.websocket(
    "/v1/rooms/{room}/live", dependencies=[Depends(takes("tags", "tag", "since", "since_event", "since_alert"))]
)
async def live(
    socket: WebSocket,
    service: ServiceParameter,
    room: RoomName,
    names: TagFilter,
    since: Annotated[int | None, Query(ge=0, lt=2**62)] = None,
    since_event: Annotated[int | None, Query(ge=0, lt=2**62)] = None,
    since_alert: Annotated[int | None, Query(ge=0, lt=2**62)] = None,
) -> None:
    def find() -> int:
        with service.database.read() as connection:
            return find_room(connection, room).id

    async def stream() -> None:
        async for message in feed.messages():
            await peer.send(message)

    token = offered_token(socket.scope)
    with service.hub.counting_subscriber():
        room_id = await service.in_thread(find)
        # The start is fixed before the handshake ends, so whatever a client posts next comes live.
        with service.hub.subscribe(room_id) as subscription:
            feed = Feed(service, room_id, subscription, names)
            await feed.start(since, since_event, since_alert)
            await socket.accept(SUBPROTOCOL if SUBPROTOCOL in socket.scope["subprotocols"] else None)
            peer = Peer(socket, lambda: "read" in service.keyring.scopes(token))
            await peer.serve(stream())
