"""The JetStream log: one stream for each partition. It uses nothing newer than NATS 2.9."""

import asyncio
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import nats.errors
from nats.aio.subscription import Subscription
from nats.js import JetStreamContext, api
from nats.js.errors import APIError, NotFoundError

from uwbtrack.cluster.connection import Listener, NatsConnection
from uwbtrack.cluster.messages import padded
from uwbtrack.cluster.options import LogOptions
from uwbtrack.errors import UnavailableError

UNREACHABLE = "NATS is not reachable. Check --nats, and that the server is running."

_TIMEOUT_SECONDS = 3
_STREAM_IS_FULL = 10077
_LARGEST_MESSAGE = 900_000
# Before 2.10.5, NATS tests a message against a full stream without the bytes that it stores beside it, takes the
# message, and deletes the oldest to make space. That cannot happen if every stored size is a multiple of a unit
# which is larger than those bytes, and which divides the stream's limit.
_STORED_UNIT, _STORED_BESIDE_SUBJECT = 128, 30


class LogIsFullError(UnavailableError):
    """The workers have yet to commit what the partition's stream holds."""


class LogState(NamedTuple):
    """`id` is new whenever the stream is, so that a position in a lost log is not taken for one in this."""

    id: str
    first: int
    last: int
    messages: int


class Log:
    def __init__(self, connection: NatsConnection, options: LogOptions, cluster_id: str) -> None:
        self._connection, self._options, self._cluster_id = connection, options, cluster_id
        self._subject = f"uwbtrack.{cluster_id}"
        self._stream_bytes = options.megabytes << 20

    @property
    def largest_message(self) -> int:
        """The server may have a lower limit than its default, and a message must leave space in a small stream."""
        return min(_LARGEST_MESSAGE, self._connection.client.max_payload - 2 * _STORED_UNIT, self._stream_bytes // 2)

    async def state(self, partition: int) -> LogState:
        """Describe a partition's stream, and make it if it is not there."""
        if state := await self.find(partition):
            return state
        with self._jetstream() as jetstream:
            return self._describe(await self._create(jetstream, partition))

    async def find(self, partition: int) -> LogState | None:
        with self._jetstream() as jetstream, suppress(NotFoundError):
            return self._describe(await jetstream.stream_info(self._stream(partition)))
        return None

    async def append(self, partition: int, message: bytes) -> None:
        subject = f"{self._subject}.log.{partition}"
        with self._jetstream() as jetstream:
            await jetstream.publish(subject, padded(message, _STORED_UNIT, _STORED_BESIDE_SUBJECT + len(subject)))

    async def append_patiently(self, partition: int, message: bytes, seconds: float) -> None:
        """Wait for the workers to make space, if the log is full."""
        for _ in range(round(seconds / 0.2)):
            with suppress(LogIsFullError):
                return await self.append(partition, message)
            await asyncio.sleep(0.2)
        return await self.append(partition, message)

    async def follow(self, partition: int, after: int, on_message: Listener) -> Subscription:
        start = api.ConsumerConfig(deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE, opt_start_seq=after + 1)
        subject, stream = f"{self._subject}.log.{partition}", self._stream(partition)
        with self._jetstream() as jetstream:
            return await jetstream.subscribe(subject, cb=on_message, stream=stream, config=start, ordered_consumer=True)

    async def read(self, partition: int, position: int) -> bytes:
        with self._jetstream() as jetstream:
            return (await jetstream.get_msg(self._stream(partition), position)).data or b""

    async def trim(self, partition: int, through: int) -> None:
        with self._jetstream() as jetstream:
            await jetstream.purge_stream(self._stream(partition), seq=through + 1)

    async def delete(self, partition: int) -> None:
        with self._jetstream() as jetstream:
            await jetstream.delete_stream(self._stream(partition))

    async def announce(self, topic: str, data: bytes) -> None:
        """Tell the cluster's other processes. Nothing may depend on any one of these arriving."""
        with suppress(UnavailableError), self._jetstream():
            await self._connection.client.publish(f"{self._subject}.{topic}", data)

    def listen(self, topic: str, listener: Listener) -> None:
        self._connection.listen(f"{self._subject}.{topic}", listener)

    def _describe(self, info: api.StreamInfo) -> LogState:
        if (limit := info.config.max_bytes or 0) > 0:
            self._stream_bytes = limit
        return LogState(info.config.description or "", info.state.first_seq, info.state.last_seq, info.state.messages)

    async def _create(self, jetstream: JetStreamContext, partition: int) -> api.StreamInfo:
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
            return await jetstream.add_stream(config)
        except APIError as error:
            with suppress(NotFoundError):  # Another process may have made it first.
                return await jetstream.stream_info(self._stream(partition))
            raise UnavailableError(
                f"NATS cannot make the log: {error.description}. See --log-size and --replicas."
            ) from None

    def _stream(self, partition: int) -> str:
        return f"UWBTRACK_{self._cluster_id}_{partition}"

    @contextmanager
    def _jetstream(self) -> Iterator[JetStreamContext]:
        if not self._connection.client.is_connected:
            raise UnavailableError(UNREACHABLE)
        try:
            yield self._connection.client.jetstream(timeout=_TIMEOUT_SECONDS)
        except (nats.errors.Error, TimeoutError, OSError) as error:
            if getattr(error, "err_code", None) == _STREAM_IS_FULL:
                raise LogIsFullError(
                    "the log is full, because the workers are behind or not running. Send the readings again later."
                ) from None
            raise UnavailableError(f"NATS JetStream is not available ({error or 'no answer'}).") from None
