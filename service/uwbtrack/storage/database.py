"""Opens the store, and gives snapshots to read from."""

import io
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock
import sqlalchemy as sa

from uwbtrack.errors import InputError, UnavailableError
from uwbtrack.storage.engines import create_engine, parse_url
from uwbtrack.storage.migrations import migrate

# The first key of every PostgreSQL advisory lock, and the second keys that are not partitions.
LOCK_SPACE = 0x75776274
MIGRATION_LOCK, STORE_LOCK = -1, -2

FAILURES = (sa.exc.DBAPIError, sa.exc.TimeoutError, sqlite3.Error, OSError)
_IN_USE = "another uwbtrack service is using it. Stop that one, or give this one its own --db."


class Database:
    """A SQLite file or a PostgreSQL database. Its failures are raised as `UnavailableError`."""

    def __init__(self, url: str) -> None:
        self.url = parse_url(url)
        self.engine = create_engine(self.url)
        self.file = Path(self.url.database or "").resolve() if self.engine.name == "sqlite" else None
        self._file_lock: filelock.BaseFileLock | None = None
        self._inode: int | None = None
        self._own_file: io.FileIO | None = None

    def __str__(self) -> str:
        return str(self.file or self.url.set(query={}).render_as_string(hide_password=True))

    def open(self) -> None:
        """Create or upgrade the tables. A SQLite file is kept from other services until `close`."""
        try:
            if self.file:
                self._file_lock = filelock.FileLock(f"{self.file}.lock", timeout=1, thread_local=False)
                if not self.file.parent.is_dir():
                    raise InputError("its folder does not exist. Create it, or pass another --db.")
                self._file_lock.acquire()
            with self.engine.begin() as connection:
                if self.file:
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                else:
                    _check_encoding(connection)
                    connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(LOCK_SPACE, MIGRATION_LOCK)))
                migrate(connection)
        except (*FAILURES, InputError) as error:
            self.close()
            cause = _IN_USE if isinstance(error, filelock.Timeout) else _cause(error)
            raise InputError(f"cannot open the store {self}: {cause}") from None
        self._inode = self.file.stat().st_ino if self.file else None

    def close(self) -> None:
        self.engine.dispose()
        if self._own_file:
            self._own_file.close()
        if self._file_lock:
            self._file_lock.release()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """Give a connection on which every query sees the same moment."""
        with unavailable_on_failure():
            self.check_file()
            with self.engine.connect() as connection:
                if self.file:
                    connection.exec_driver_sql("BEGIN")
                else:
                    connection.execution_options(isolation_level="REPEATABLE READ")
                yield connection

    def copy_log(self) -> None:
        """Copy what it can of a SQLite file's log into the file. A commit would otherwise have to wait for that."""
        if self.file:
            with unavailable_on_failure(), self.engine.connect() as connection:
                self.check_file()
                connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").all()

    def own_file(self) -> io.FileIO:
        """Open the SQLite file itself. It stays open, since closing it would drop this process's POSIX locks on it."""
        assert self.file is not None
        self._own_file = self._own_file or io.FileIO(self.file, "r+")
        return self._own_file

    def check_file(self) -> None:
        """SQLite goes on writing to a file that was deleted or replaced, and all of that would be lost."""
        if self.file and self._inode is not None and self.file.stat().st_ino != self._inode:
            raise OSError("the file was replaced while the service ran; restart the service to use the new one")


def claim_store(connection: sa.Connection) -> None:
    """Be the only service on a PostgreSQL database, for as long as this connection lives."""
    if connection.dialect.name == "postgresql":
        try:
            connection.execute(sa.select(sa.func.pg_advisory_lock(LOCK_SPACE, STORE_LOCK)))
        except sa.exc.OperationalError as error:
            if error.connection_invalidated:
                raise
            raise UnavailableError(f"the store is not available: {_IN_USE}") from None


def end_when_silent(connection: sa.Connection, seconds: int) -> None:
    """A frozen process keeps its connections open, so PostgreSQL must be the one to end them and free their locks."""
    for setting in ("idle_session_timeout", "idle_in_transaction_session_timeout"):
        connection.exec_driver_sql(f"SET {setting} = '{seconds:d}s'")


@contextmanager
def unavailable_on_failure() -> Iterator[None]:
    try:
        yield
    except FAILURES as error:
        raise UnavailableError(f"the store is not available: {_cause(error)}") from error


def _check_encoding(connection: sa.Connection) -> None:
    if (encoding := connection.exec_driver_sql("SHOW server_encoding").scalar()) != "UTF8":
        raise InputError(
            f"its encoding is {encoding}, which cannot hold every tag's name. Use a UTF-8 database: "
            "CREATE DATABASE uwbtrack ENCODING 'UTF8' TEMPLATE template0. pg_dump can copy this one into it."
        )


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]
