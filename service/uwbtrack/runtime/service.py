"""The parts of a running service, put together for the routes to use."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Protocol, TypeVar, TypeVarTuple

import sqlalchemy as sa
from anyio import CapacityLimiter, to_thread

from uwbtrack.cluster.options import LogOptions
from uwbtrack.errors import InputError, NotFoundError, UnavailableError
from uwbtrack.formats import output as text_output
from uwbtrack.formats import usual_body
from uwbtrack.outputs.duty import Duty
from uwbtrack.outputs.hub import Hub, Position
from uwbtrack.outputs.webhook_client import AllowedHosts
from uwbtrack.outputs.webhooks import Webhooks
from uwbtrack.pipeline.batches import Acceptance, Batch, Outcome
from uwbtrack.pipeline.commit_queue import CommitQueue
from uwbtrack.pipeline.intake import Intake
from uwbtrack.pipeline.known_anchors import KnownAnchors
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.pipeline.policy import Policy
from uwbtrack.pipeline.warming import warm_up
from uwbtrack.pipeline.writer import warm_kernels
from uwbtrack.runtime.calibration_jobs import CalibrationJobs
from uwbtrack.runtime.hardware import connect_hardware
from uwbtrack.runtime.keyring import Keyring
from uwbtrack.runtime.settings import Settings
from uwbtrack.sources.status import Sources
from uwbtrack.spatial import summary
from uwbtrack.storage import rooms, tokens, windows
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.storage.database import Database, claim_store
from uwbtrack.storage.journal import last_seq
from uwbtrack.storage.model_install import install_model

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_WATCH_SECONDS = 1
_READERS = 4


class Tracking(Protocol):
    """Where readings go: to the tracker in this process, or to a cluster's log."""

    @property
    def fault(self) -> str | None: ...
    def forget(self, room: str) -> None: ...
    def problem(self, room: str) -> str | None: ...
    async def submit(self, batch: Batch) -> Acceptance: ...
    def running(self) -> AbstractAsyncContextManager[None]: ...


class Service:
    """Opens the store when it is made, so that a mistake is reported before anything listens."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.metrics = Metrics()
        self.keyring = Keyring(settings)
        self.hub = Hub(settings.max_subscribers)
        self.metrics.subscribers.set_function(lambda: self.hub.subscribers)
        self.sources = Sources()
        self._readers = CapacityLimiter(_READERS)
        log_options = self._log_options()
        hosts = AllowedHosts(settings.allow_webhook)
        self.database = Database(settings.db)
        self.database.open()
        self.channel = WriteChannel(self.database, None if log_options else claim_store)
        self.calibrations = CalibrationJobs(self.channel)
        try:
            self.load_tokens()
            self.keyring.check_exposure(settings)
            self.tracking = self._choose_tracking(log_options)
            self.intake = Intake(self.tracking.submit, KnownAnchors(self.channel), self.metrics)
            duty = partial(Duty, self.channel, is_shared=bool(log_options))
            self.webhooks = Webhooks(hosts, duty("webhooks"), self.metrics)
            store = str(self.database)
            self._hardware, self._mqtt_outputs = connect_hardware(settings, store, self.intake, self.sources, duty)
            self._create_rooms()
            # This comes last because it can take a minute, and a mistake in the options should not wait for that.
            warm_up(warm_api_kernels, *([] if log_options else [warm_kernels]))
        except BaseException:
            self.close()
            raise

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self.tracking.running(), AsyncExitStack() as stack:
            outputs = [self.webhooks.running(), *(output.running() for output in self._mqtt_outputs)]
            for part in [source.running() for source in self._hardware] + outputs:
                await stack.enter_async_context(part)
            stack.callback(asyncio.create_task(self._watch()).cancel)
            yield

    def forget_room(self, room: str) -> None:
        self.tracking.forget(room)
        self.intake.anchors.forget(room)
        if not any(room in source.rooms for source in self._hardware):
            self.sources.by_room.pop(room, None)

    def close(self) -> None:
        self.calibrations.close()
        self.channel.close()
        self.database.close()

    async def in_thread(self, work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        """Run a query off the event loop. Only a few run at once, which bounds their memory."""
        return await to_thread.run_sync(work, *arguments, limiter=self._readers, abandon_on_cancel=True)

    def load_tokens(self) -> None:
        with self.database.read() as connection:
            self.keyring.update(tokens.list_grants(connection))

    def _log_options(self) -> LogOptions | None:
        settings = self.settings
        if not settings.nats:
            return None
        if settings.retention:
            raise InputError("in a cluster the workers delete old history. Give --retention to them.")
        options = LogOptions(
            settings.nats.get_secret_value(), settings.partitions, settings.log_size, settings.replicas
        )
        options.check(settings.db)
        return options

    def _choose_tracking(self, options: LogOptions | None) -> Tracking:
        settings = self.settings
        if options:
            from uwbtrack.cluster.gateway import Gateway

            return Gateway(self.channel, options, settings.max_tags, self._publish, self.metrics)
        return CommitQueue(
            self.channel, Policy.keeping(settings.retention, settings.max_tags), self._publish, self.metrics
        )

    def _create_rooms(self) -> None:
        with self.channel.transaction() as connection:
            for name in (rooms.DEFAULT_ROOM, *(room for source in self._hardware for room in source.rooms)):
                rooms.create_room(connection, name)
            if self.settings.model:
                install_model(connection, rooms.DEFAULT_ROOM, self.settings.model)
            for output in self._mqtt_outputs:
                output.begin(connection)

    def _publish(self, outcome: Outcome) -> None:
        for publish in (self.hub.publish, self.webhooks.publish, *(output.publish for output in self._mqtt_outputs)):
            try:
                publish(outcome)
            except Exception:
                log.exception("estimates of room %r are stored, but could not be published", outcome.room)

    async def _watch(self) -> None:
        """Follow what changes in the store without passing through this process."""
        positions: dict[int, Position | None] = {}
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            with suppress(UnavailableError):
                await to_thread.run_sync(self.load_tokens, abandon_on_cancel=True)
                earlier, positions = positions, await self.in_thread(self._positions, self.hub.watched_rooms)
                for room_id, position in positions.items():
                    # A round late, so that a publication which is merely on its way is not fetched as well.
                    self.hub.notice(room_id, position and (earlier.get(room_id) or Position()))

    def _positions(self, room_ids: list[int]) -> dict[int, Position | None]:
        positions: dict[int, Position | None] = dict.fromkeys(room_ids)
        with self.database.read() as connection:
            for room_id in room_ids:
                with suppress(NotFoundError):
                    positions[room_id] = position_of(connection, rooms.room_by_id(connection, room_id))
        return positions


def position_of(connection: sa.Connection, room: rooms.Room) -> Position:
    return Position(last_seq(connection, room), room.last_event_id, room.last_alert_id)


def warm_api_kernels() -> None:
    """Compiling them at the first request would take the interpreter from readings for seconds."""
    windows.warm_kernels()
    summary.warm_kernels()
    text_output.warm_kernels()
    usual_body.warm_kernels()
