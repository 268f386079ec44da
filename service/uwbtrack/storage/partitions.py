"""A cluster's partitions. PostgreSQL's advisory locks say who owns each, and how many workers there are."""

import logging
import secrets
import zlib
from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.errors import InputError, UnavailableError
from uwbtrack.storage.database import LOCK_SPACE, STORE_LOCK, Database, end_when_silent, unavailable_on_failure
from uwbtrack.storage.schema import partitions

log = logging.getLogger(__name__)

DEFAULT_PARTITIONS = 8
SILENCE_SECONDS = 3
_HUNG_SECONDS = 120
_ENLISTED = STORE_LOCK % 2**32
_WORKER = "uwbtrack worker "

_OUR_LOCKS = (
    "FROM pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 2 "
    f"AND classid = {LOCK_SPACE} AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)


class Cluster(NamedTuple):
    """`id` keeps the logs of different databases apart on one NATS server. A copy also knows the `former` one."""

    id: str
    partitions: int
    former: str

    def partition_of(self, room: str) -> int:
        return zlib.crc32(room.encode()) % self.partitions


class Census(NamedTuple):
    workers: int
    owned: set[int]


def join_cluster(database: Database, wanted: int | None) -> Cluster:
    """Return the database's cluster. The first process to ask makes it, and a restored copy gets one of its own."""
    with unavailable_on_failure(), database.engine.begin() as connection:
        home, rows = _identity(connection), connection.execute(sa.select(partitions)).all()
        if not rows or rows[0].home != home:
            connection.exec_driver_sql("LOCK TABLE partitions IN EXCLUSIVE MODE")
            _settle(connection, home, wanted or DEFAULT_PARTITIONS)
            rows = connection.execute(sa.select(partitions)).all()
    if wanted not in (None, len(rows)):
        raise InputError(f"this cluster has {len(rows)} partitions, and that cannot change. Leave --partitions out.")
    if rows[0].former_cluster:
        log.warning(
            "this database is a copy, so it has a log of its own and leaves the original's readings alone. "
            "If it replaces the original, start one worker with --adopt-log to take over what waits there"
        )
    return Cluster(rows[0].cluster, len(rows), rows[0].former_cluster)


def forget_former_cluster(database: Database) -> None:
    with unavailable_on_failure(), database.engine.begin() as connection:
        connection.execute(partitions.update().values(former_cluster=""))


def register_worker(connection: sa.Connection, worker: str) -> None:
    """Count as a worker while this connection lives. That also keeps a single-machine service out."""
    _introduce(connection, worker, SILENCE_SECONDS)
    if not connection.scalar(sa.select(sa.func.pg_try_advisory_lock_shared(LOCK_SPACE, STORE_LOCK))):
        raise UnavailableError("a single-machine service is using this database. Stop it, or give it --nats.")


def claim(connection: sa.Connection, worker: str, number: int) -> bool:
    """Own a partition while this connection lives, and while the worker stays enlisted. Slow work does not end it."""
    _introduce(connection, worker, _HUNG_SECONDS)
    return bool(connection.scalar(sa.select(sa.func.pg_try_advisory_lock(LOCK_SPACE, number))))


def take_census(connection: sa.Connection) -> Census:
    """Count the workers, and first end the sessions of those that froze."""
    # PostgreSQL's timeouts do not run for a client that froze in the middle of a statement.
    connection.exec_driver_sql(
        "WITH holders AS MATERIALIZED (SELECT pid, usename, application_name AS worker, "
        f"objid::bigint = {_ENLISTED} AS enlisted, state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite') "
        f"AND state_change < now() - interval '{SILENCE_SECONDS} s' AS frozen "
        f"FROM pg_stat_activity JOIN (SELECT pid, objid {_OUR_LOCKS}) AS locks USING (pid)) "
        "SELECT pg_terminate_backend(pid) FROM holders "
        f"WHERE usename = current_user AND starts_with(worker, '{_WORKER}') "
        "AND CASE WHEN enlisted THEN frozen ELSE worker NOT IN (SELECT worker FROM holders WHERE enlisted) END"
    )
    keys = connection.exec_driver_sql(f"SELECT objid::bigint {_OUR_LOCKS}").scalars().all()
    return Census(max(1, keys.count(_ENLISTED)), {key for key in keys if key < 2**31})


def positions(connection: sa.Connection) -> dict[int, tuple[str, int]]:
    """Return each partition's log, and the last message of it that is committed."""
    return {row.number: (row.log_id, row.position) for row in connection.execute(sa.select(partitions))}


def advance(connection: sa.Connection, number: int, log_id: str, position: int) -> None:
    connection.execute(
        partitions.update().where(partitions.c.number == number).values(log_id=log_id, position=position)
    )


def _identity(connection: sa.Connection) -> str:
    """Name this database by what a dump does not carry over, and a standby server does."""
    server = "0"
    if connection.exec_driver_sql("SELECT has_function_privilege('pg_control_system()', 'EXECUTE')").scalar():
        server = "(SELECT system_identifier FROM pg_control_system())"
    database = "(SELECT oid FROM pg_database WHERE datname = current_database())"
    return str(
        connection.exec_driver_sql(f"SELECT concat_ws('/', {server}, {database}, 'partitions'::regclass::oid)").scalar()
    )


def _settle(connection: sa.Connection, home: str, count: int) -> None:
    new = {"cluster": secrets.token_hex(6), "log_id": "", "position": 0, "home": home}
    if (first := connection.execute(sa.select(partitions)).first()) is None:
        connection.execute(partitions.insert(), [new | {"number": number} for number in range(count)])
    elif not first.home:
        connection.execute(partitions.update().values(home=home))
    elif first.home != home:
        connection.execute(partitions.update().values(**new, former_cluster=first.cluster))


def _introduce(connection: sa.Connection, worker: str, silence_seconds: int) -> None:
    connection.execute(sa.select(sa.func.set_config("application_name", _WORKER + worker, False)))
    end_when_silent(connection, silence_seconds)
