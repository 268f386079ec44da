"""The websocket of the omlox subset. Its token comes in each message, so it is checked here."""

import itertools
import time
from functools import partial
from typing import Any, NamedTuple

from fastapi import APIRouter, WebSocket

from uwbtrack.api.access import OMLOX_SOCKET, offered_token
from uwbtrack.api.parameters import ServiceParameter
from uwbtrack.api.routes.omlox import take_locations
from uwbtrack.api.sockets import Peer
from uwbtrack.errors import InputError, UwbtrackError
from uwbtrack.formats.devices.omlox import check_crs, encode_location
from uwbtrack.formats.items import parse_json
from uwbtrack.formats.output import encode_json
from uwbtrack.formats.splitting import split_to_fit
from uwbtrack.outputs.hub import EVERY_ROOM, Subscription
from uwbtrack.runtime.service import Service

router = APIRouter()

TOPIC = "location_updates"
UNKNOWN_EVENT, UNKNOWN_TOPIC, NOT_SUBSCRIBED, NOT_UNSUBSCRIBED, NOT_AUTHORISED, INVALID_PAYLOAD = range(10_000, 10_006)
_MOST_SUBSCRIPTIONS = 100
_SECONDS_TO_SHOW_A_TOKEN = 10
_LARGEST_MESSAGE = 32_000  # The open Go client closes the socket on a message over 32 KiB.


class _Filter(NamedTuple):
    token: bytes | None
    tags: frozenset[str] | None


class _Session:
    def __init__(self, service: Service, socket: WebSocket) -> None:
        self.peer = Peer(socket, self._allowed)
        self._service = service
        self._token = offered_token(socket.scope)
        self._filters: dict[int, _Filter] = {}
        # The open Go client hands on only the messages of subscription 0.
        self._ids = itertools.count(0)
        self._opened = time.monotonic()

    async def stream(self, subscription: Subscription) -> None:
        while await subscription.wake.wait():
            subscription.wake.clear()
            while subscription.queue:
                publication = subscription.pop()
                for number, wanted in list(self._filters.items()):
                    estimates = publication.select(wanted.tags, 0)
                    locations = [encode_location(publication.room, e) for e in estimates if e.status != "late"]
                    encode = partial(_encode_update, number, locations)
                    for message, _ in split_to_fit(len(locations), _LARGEST_MESSAGE, encode):
                        await self.peer.send(message.decode())

    async def answer(self, text: str) -> None:
        try:
            message = parse_json(text.encode())
        except InputError:
            message = None
        if not isinstance(message, dict) or not isinstance(params := message.get("params") or {}, dict):
            return await self._refuse(INVALID_PAYLOAD, "a message must be a JSON object, and so must its params")
        event, number = message.get("event"), message.get("subscription_id", 0)
        if event == "unsubscribe":
            if not isinstance(number, int) or not self._filters.pop(number, None):
                return await self._refuse(NOT_UNSUBSCRIBED, "there is no such subscription_id")
            return await self._send(event="unsubscribed", topic=TOPIC, subscription_id=number)
        if event not in ("subscribe", "message"):
            return await self._refuse(UNKNOWN_EVENT, "the events are subscribe, unsubscribe and message")
        if message.get("topic") != TOPIC:
            return await self._refuse(UNKNOWN_TOPIC, f"the only topic is {TOPIC}")
        token = str(params["token"]).encode(errors="replace") if params.get("token") else self._token
        if (scope := "read" if event == "subscribe" else "ingest") not in self._service.keyring.scopes(token):
            return await self._refuse(NOT_AUTHORISED, f"params.token must have the scope `{scope}`")
        self._token = token
        if event == "message":
            return await self._take(message.get("payload"))
        if len(self._filters) >= _MOST_SUBSCRIPTIONS or params.get("crs", "local") != "local":
            return await self._refuse(
                NOT_SUBSCRIBED, f"the crs must be local, and subscriptions {_MOST_SUBSCRIPTIONS} at most"
            )
        number = next(self._ids)
        self._filters[number] = _Filter(token, frozenset([str(tag)]) if (tag := params.get("provider_id")) else None)
        return await self._send(event="subscribed", topic=TOPIC, subscription_id=number)

    async def _take(self, payload: Any) -> None:
        try:
            if not isinstance(payload, list):
                raise InputError("the payload must be an array of locations")
            await take_locations(self._service, payload)
        except UwbtrackError as error:
            await self._refuse(INVALID_PAYLOAD, str(error).encode(errors="replace").decode())

    def _allowed(self) -> bool:
        scopes = self._service.keyring.scopes
        known = bool(scopes(self._token)) or time.monotonic() - self._opened < _SECONDS_TO_SHOW_A_TOKEN
        return known and all("read" in scopes(wanted.token) for wanted in self._filters.values())

    async def _refuse(self, code: int, description: str) -> None:
        await self._send(event="error", code=code, description=description)

    async def _send(self, **message: Any) -> None:
        await self.peer.send(encode_json(message).decode())


def _encode_update(number: int, locations: list[dict[str, Any]], rows: slice) -> bytes:
    return encode_json({"event": "message", "topic": TOPIC, "subscription_id": number, "payload": locations[rows]})


@router.websocket(OMLOX_SOCKET)
async def omlox_socket(socket: WebSocket, service: ServiceParameter) -> None:
    check_crs(socket.query_params.get("crs"))
    with service.hub.counting_subscriber(), service.hub.subscribe(EVERY_ROOM) as subscription:
        await socket.accept()
        session = _Session(service, socket)
        await session.peer.serve(session.stream(subscription), session.answer)
