"""The JetStream log: one stream for each partition. It uses nothing newer than NATS 2.9."""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js import api
from nats.js.errors import APIError, NotFoundError

from uwbtrack.cluster.options import LogOptions
from uwbtrack.errors import UnavailableError
from uwbtrack.storage.partitions import Cluster

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 3
_STREAM_IS_FULL = 10077


class LogState(NamedTuple):
    """`id` is new whenever the stream is, so that a position in a lost log is not taken for one in this."""

    id: str
    first: int
    last: int


class Log:
    def __init__(self, options: LogOptions, cluster: Cluster) -> None:
        self._options, self._cluster = options, cluster
        self._client = Client()
        self._jetstream = self._client.jetstream(timeout=_TIMEOUT_SECONDS)
        self._subject = f"uwbtrack.{cluster.id}"
        self._complaint = ""

    @property
    def connected(self) -> bool:
        return self._client.is_connected

    async def connect(self) -> None:
        """Wait for NATS for as long as it takes, now and whenever it goes away."""

        async def complain(error: Exception) -> None:
            if (text := f"NATS: {error or type(error).__name__}") != self._complaint:
                log.warning("%s", text)
            self._complaint = text

        await self._client.connect(
            self._options.url.split(","),
            error_cb=complain,
            max_reconnect_attempts=-1,
            reconnect_time_wait=1,
            ping_interval=5,
        )

    async def close(self) -> None:
        with suppress(Exception):
            await asyncio.wait_for(self._client.close(), 1)

    async def state(self, partition: int) -> LogState:
        """Describe a partition's stream, and make it if it is not there."""
        with self._reachable():
            try:
                info = await self._jetstream.stream_info(self._stream(partition))
            except NotFoundError:
                info = await self._create(partition)
        return LogState(info.config.description or "", info.state.first_seq, info.state.last_seq)

    async def append(self, partition: int, data: bytes) -> None:
        with self._reachable():
            await self._jetstream.publish(f"{self._subject}.log.{partition}", data)

    async def follow(self, partition: int, after: int, on_message: Callable[[Msg], Awaitable[None]]) -> Subscription:
        start = api.ConsumerConfig(deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE, opt_start_seq=after + 1)
        subject, stream = f"{self._subject}.log.{partition}", self._stream(partition)
        with self._reachable():
            return await self._jetstream.subscribe(
                subject, cb=on_message, stream=stream, config=start, ordered_consumer=True
            )

    async def trim(self, partition: int, through: int) -> None:
        with self._reachable():
            await self._jetstream.purge_stream(self._stream(partition), seq=through + 1)

    async def announce(self, data: bytes) -> None:
        """Tell the gateways of a commit. If this is lost, they find it in the store."""
        with suppress(UnavailableError), self._reachable():
            await self._client.publish(f"{self._subject}.live", data)

    async def listen(self, on_message: Callable[[Msg], Awaitable[None]]) -> None:
        await self._client.subscribe(f"{self._subject}.live", cb=on_message, pending_bytes_limit=64 << 20)

    async def _create(self, partition: int) -> api.StreamInfo:
        config = api.StreamConfig(
            name=self._stream(partition),
            description=secrets.token_hex(8),
            subjects=[f"{self._subject}.log.{partition}"],
            storage=api.StorageType.FILE,
            max_bytes=self._options.megabytes << 20,
            discard=api.DiscardPolicy.NEW,
            num_replicas=self._options.replicas,
        )
        try:
            return await self._jetstream.add_stream(config)
        except APIError as error:
            with suppress(NotFoundError):  # Another process may have made it first.
                return await self._jetstream.stream_info(self._stream(partition))
            raise UnavailableError(
                f"NATS cannot make the log: {error.description}. See --log-size and --replicas."
            ) from None

    def _stream(self, partition: int) -> str:
        return f"UWBTRACK_{self._cluster.id}_{partition}"

    @contextmanager
    def _reachable(self) -> Iterator[None]:
        if not self.connected:
            raise UnavailableError("NATS is not reachable.")
        try:
            yield
        except (nats.errors.Error, TimeoutError, OSError) as error:
            if getattr(error, "err_code", None) == _STREAM_IS_FULL:
                raise UnavailableError("the log is full, because the workers are behind or not running.") from None
            raise UnavailableError(f"NATS JetStream is not available ({error or 'no answer'}).") from None
