"""SQLAlchemy engines, set up so that a commit is on disk and a read sees one moment."""

from typing import Any

import sqlalchemy as sa

from uwbtrack.errors import InputError
from uwbtrack.wording import missing_extra

LOCK_WAIT_SECONDS = 2
_POOL = {"pool_size": 4, "max_overflow": 12, "pool_timeout": 5, "hide_parameters": True}
_PRAGMAS = (
    "journal_mode = WAL",
    "synchronous = FULL",
    "fullfsync = ON",
    # Upkeep copies the log sooner. This is for when it cannot keep up.
    "wal_autocheckpoint = 1500",
    "journal_size_limit = 33554432",
    # Some builds overwrite every freed page, which would double what the journal writes.
    "secure_delete = FAST",
)
_SERVER_KEEPALIVES = {
    "tcp_keepalives_idle": 5,
    "tcp_keepalives_interval": 2,
    "tcp_keepalives_count": 3,
    "tcp_user_timeout": 10_000,
}


def parse_url(text: str) -> sa.URL:
    """Accept a SQLAlchemy URL, or the bare path of a SQLite file."""
    try:
        url = sa.make_url(text) if "://" in text else sa.URL.create("sqlite", database=text)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("--db is not a database URL. Try sqlite:///uwbtrack.db.") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise InputError(f"--db names {url.get_backend_name()}, but the store must be SQLite or PostgreSQL.")
    if url.database in (None, "", ":memory:"):
        raise InputError("--db names a database in memory, which would keep nothing. Try sqlite:///uwbtrack.db.")
    return url.set(drivername="sqlite")


def create_engine(url: sa.URL) -> sa.Engine:
    return _sqlite(url) if url.get_backend_name() == "sqlite" else _postgresql(url)


def _sqlite(url: sa.URL) -> sa.Engine:
    # The driver's own transactions begin too late for a read to have a snapshot, so they are turned off.
    engine = sa.create_engine(url, connect_args={"timeout": LOCK_WAIT_SECONDS, "isolation_level": None}, **_POOL)

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: Any, _: object) -> None:
        if not connection.execute("PRAGMA page_count").fetchone()[0]:
            connection.execute("PRAGMA page_size = 16384")
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        # Foreign keys stay off: with them on, Alembic's table rebuilds would delete rows.
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}").fetchall()

    return engine


def _postgresql(url: sa.URL) -> sa.Engine:
    defaults = {"connect_timeout": "3", "tcp_user_timeout": "10000", "keepalives_idle": "5"}
    defaults |= {"keepalives_interval": "2", "application_name": "uwbtrack", "client_encoding": "utf8"}
    # A worker holds a connection for each of its partitions, so the pool has no ceiling of its own.
    pool = _POOL | {"max_overflow": -1, "pool_pre_ping": True}
    try:
        engine = sa.create_engine(url.set(query={**defaults, **url.query}), **pool)
    except ImportError:
        raise InputError(missing_extra("PostgreSQL", "psycopg[binary]", "postgres")) from None

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: Any, _: object) -> None:
        # libpq's keepalives are only the client's. Without these the server keeps a vanished client's session, and
        # its locks, for two hours.
        for name, value in _SERVER_KEEPALIVES.items():
            connection.execute(f"SET {name} = {value}")
        # A server that is set to acknowledge before the disk would make our acknowledgement false.
        if connection.execute("SHOW synchronous_commit").fetchone()[0] == "off":
            connection.execute("SET synchronous_commit = on")
        connection.execute(f"SET lock_timeout = '{LOCK_WAIT_SECONDS}s'")
        # A frozen process must not hold a room's row for good.
        connection.execute("SET idle_in_transaction_session_timeout = '30s'")
        connection.commit()

    return engine
