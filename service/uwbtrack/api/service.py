"""The parts of a running service, put together for the routes to use."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypeVar, TypeVarTuple

from anyio import CapacityLimiter, to_thread
from starlette.requests import HTTPConnection

from uwbtrack.api.bodies import BodyBudget
from uwbtrack.api.hub import Hub, Position
from uwbtrack.api.keyring import Keyring
from uwbtrack.api.settings import Settings
from uwbtrack.errors import InputError, NotFoundError, UnavailableError
from uwbtrack.pipeline.intake import Intake
from uwbtrack.pipeline.local import LocalTracking
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.pipeline.writer import Policy
from uwbtrack.storage import rooms, tokens
from uwbtrack.storage.database import Database, WriteChannel, claim_store
from uwbtrack.storage.journal import last_seq
from uwbtrack.tracking.records import SECOND

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_WATCH_SECONDS = 1
_READERS = 4


class Service:
    """Opens the store when it is made, so that a mistake is reported before anything listens."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.metrics = Metrics()
        self.keyring = Keyring(settings)
        self.bodies = BodyBudget()
        self.hub = Hub(settings.max_subscribers)
        self.metrics.subscribers.set_function(lambda: self.hub.subscribers)
        self.database = Database(settings.db)
        self.database.open()
        self.channel = WriteChannel(self.database, claim_store)
        self._readers = CapacityLimiter(_READERS)
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise
        retention = round(settings.retention * SECOND) if settings.retention else None
        self.tracking = LocalTracking(
            self.channel, Policy(settings.max_tags, retention), self.hub.publish, self.metrics
        )
        self.intake = Intake(self.tracking.submit, self.metrics)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self.tracking.running():
            watching = asyncio.create_task(self._watch())
            try:
                yield
            finally:
                watching.cancel()

    def close(self) -> None:
        self.channel.close()
        self.database.close()

    async def in_thread(self, work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        """Run a query off the event loop. Only a few run at once, which bounds their memory."""
        return await to_thread.run_sync(work, *arguments, limiter=self._readers, abandon_on_cancel=True)

    def load_tokens(self) -> None:
        with self.database.read() as connection:
            self.keyring.update(tokens.list_grants(connection))

    def _prepare(self) -> None:
        self.load_tokens()
        settings = self.settings
        if not (self.keyring.required or settings.on_loopback or settings.no_auth):
            raise InputError(
                f"listening on {settings.host} with no token would open every position to the network. "
                "Pass --token, or --no-auth if that is what you want."
            )
        with self.channel.transaction() as connection:
            rooms.create_room(connection, rooms.DEFAULT_ROOM)
            if settings.model:
                rooms.set_model(connection, rooms.DEFAULT_ROOM, settings.model)

    async def _watch(self) -> None:
        """Follow what changes in the store without passing through this process."""
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            with suppress(UnavailableError):
                await to_thread.run_sync(self.load_tokens, abandon_on_cancel=True)
                for room_id, position in (await self.in_thread(self._positions, self.hub.watched_rooms)).items():
                    self.hub.notice(room_id, position)

    def _positions(self, room_ids: list[int]) -> dict[int, Position | None]:
        positions: dict[int, Position | None] = dict.fromkeys(room_ids)
        with self.database.read() as connection:
            for room_id in room_ids:
                with suppress(NotFoundError):
                    room = rooms.room_by_id(connection, room_id)
                    positions[room_id] = Position(last_seq(connection, room), room.last_event_id)
        return positions


def service_of(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service
