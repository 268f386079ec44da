"""A cluster's partitions. PostgreSQL's advisory locks say who owns each, and how many workers there are."""

import secrets
import zlib
from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.errors import InputError, UnavailableError
from uwbtrack.storage.database import LOCK_SPACE, STORE_LOCK, Database, unavailable_on_failure
from uwbtrack.storage.schema import partitions

DEFAULT_PARTITIONS = 8
SILENCE_SECONDS = 3

_OUR_LOCKS = (
    "FROM pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 2 "
    f"AND classid = {LOCK_SPACE} AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)


class Cluster(NamedTuple):
    """`id` keeps the logs of different databases apart on one NATS server."""

    id: str
    partitions: int

    def partition_of(self, room: str) -> int:
        return zlib.crc32(room.encode()) % self.partitions


class Census(NamedTuple):
    workers: int
    owned: set[int]


def join_cluster(database: Database, wanted: int | None) -> Cluster:
    """Return the database's cluster. The first process to ask makes it."""
    with unavailable_on_failure(), database.engine.begin() as connection:
        if not (rows := connection.execute(sa.select(partitions.c.cluster)).all()):
            connection.exec_driver_sql("LOCK TABLE partitions IN EXCLUSIVE MODE")
            if not connection.scalar(sa.select(sa.func.count()).select_from(partitions)):
                row = {"cluster": secrets.token_hex(6), "log_id": "", "position": 0}
                connection.execute(
                    partitions.insert(), [row | {"number": n} for n in range(wanted or DEFAULT_PARTITIONS)]
                )
            rows = connection.execute(sa.select(partitions.c.cluster)).all()
    if wanted not in (None, len(rows)):
        raise InputError(f"this cluster has {len(rows)} partitions, and that cannot change. Leave --partitions out.")
    return Cluster(rows[0].cluster, len(rows))


def enlist(connection: sa.Connection) -> None:
    """Count as a worker while this connection lives. That also keeps a single-machine service out."""
    _end_when_silent(connection)
    if not connection.scalar(sa.select(sa.func.pg_try_advisory_lock_shared(LOCK_SPACE, STORE_LOCK))):
        raise UnavailableError("a single-machine service is using this database. Stop it, or give it --nats.")


def claim(connection: sa.Connection, number: int) -> bool:
    _end_when_silent(connection)
    return bool(connection.scalar(sa.select(sa.func.pg_try_advisory_lock(LOCK_SPACE, number))))


def take_census(connection: sa.Connection) -> Census:
    # PostgreSQL's timeouts do not run for a client that froze in the middle of a statement.
    connection.exec_driver_sql(
        f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid IN (SELECT pid {_OUR_LOCKS}) "
        "AND usename = current_user AND state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite') "
        f"AND state_change < now() - interval '{SILENCE_SECONDS} s'"
    )
    keys = connection.exec_driver_sql(f"SELECT objid::bigint {_OUR_LOCKS}").scalars().all()
    return Census(max(1, keys.count(STORE_LOCK % 2**32)), {key for key in keys if key < 2**31})


def positions(connection: sa.Connection) -> dict[int, tuple[str, int]]:
    """Return each partition's log, and the last message of it that is committed."""
    return {row.number: (row.log_id, row.position) for row in connection.execute(sa.select(partitions))}


def advance(connection: sa.Connection, number: int, log_id: str, position: int) -> None:
    connection.execute(
        partitions.update().where(partitions.c.number == number).values(log_id=log_id, position=position)
    )


def _end_when_silent(connection: sa.Connection) -> None:
    """A frozen worker keeps its connection open, so the server must be the one to end it and free its lock."""
    for setting in ("idle_session_timeout", "idle_in_transaction_session_timeout"):
        connection.exec_driver_sql(f"SET {setting} = '{SILENCE_SECONDS}s'")
