"""Access to the store: snapshots to read from, and one connection at a time to write on."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import sqlalchemy as sa

from uwbtrack.errors import ConflictError, InputError, NotFoundError, UnavailableError
from uwbtrack.storage.engines import create_engine, parse_url
from uwbtrack.storage.migrations import migrate

# The first key of every PostgreSQL advisory lock, and the second keys that are not partitions.
LOCK_SPACE = 0x75776274
MIGRATION_LOCK, STORE_LOCK = -1, -2

_FAILURES = (sa.exc.DBAPIError, sa.exc.TimeoutError, sqlite3.Error, OSError)
_IN_USE = "another uwbtrack service is using it. Stop that one, or give this one its own --db."


class Database:
    """A SQLite file or a PostgreSQL database. Its failures are raised as `UnavailableError`."""

    def __init__(self, url: str) -> None:
        self.url = parse_url(url)
        self.engine = create_engine(self.url)
        self.file = Path(self.url.database or "").resolve() if self.engine.name == "sqlite" else None
        self._file_lock: filelock.BaseFileLock | None = None
        self._inode: int | None = None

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
        except (*_FAILURES, InputError) as error:
            self.close()
            cause = _IN_USE if isinstance(error, filelock.Timeout) else _cause(error)
            raise InputError(f"cannot open the store {self}: {cause}") from None
        self._inode = self.file.stat().st_ino if self.file else None

    def close(self) -> None:
        self.engine.dispose()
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

    def check_file(self) -> None:
        """SQLite goes on writing to a file that was deleted or replaced, and all of that would be lost."""
        if self.file and self._inode is not None and self.file.stat().st_ino != self._inode:
            raise OSError("the file was replaced while the service ran; restart the service to use the new one")


class WriteChannel:
    """One connection, which threads take in turn. `claim` runs on each new one, and may refuse it.

    `generation` rises after every failure, when the last commit may or may not have happened. What was
    remembered under an earlier generation must be read again.
    """

    def __init__(self, database: Database, claim: Callable[[sa.Connection], None] | None = None) -> None:
        self.database = database
        self.generation = 0
        self._claim = claim
        self._lock = threading.Lock()
        self._connection: sa.Connection | None = None

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        with self._turn() as connection, connection.begin():
            if self.database.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def shrink(self, pages: int) -> bool:
        """Give some of a SQLite file's unused space back. Return whether there is more."""
        if not self.database.file:
            return False
        with self._turn() as connection, connection.begin():
            # As a script, because the driver would otherwise stop the vacuum after its first page.
            driver = connection.connection.driver_connection
            assert driver is not None
            driver.executescript(f"PRAGMA incremental_vacuum({pages})")
            if connection.exec_driver_sql("PRAGMA freelist_count").scalar():
                return True
            # The log can be emptied only when nobody is reading it, which is not worth waiting for.
            if not connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").one()[0]:
                wait = connection.exec_driver_sql("PRAGMA busy_timeout").scalar()
                driver.executescript(
                    f"PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE); PRAGMA busy_timeout = {wait}"
                )
            return False

    def close(self) -> None:
        # A commit that hangs keeps the lock, and must not keep the process too.
        if self._lock.acquire(timeout=0.5):
            self._disconnect()
            self._lock.release()

    @contextmanager
    def _turn(self) -> Iterator[sa.Connection]:
        with self._lock, unavailable_on_failure():
            try:
                self.database.check_file()
                yield self._connection or self._connect()
                self.database.check_file()
            except BaseException as error:
                # A refusal comes before any change, so only a failure puts memory in doubt.
                self.generation += not isinstance(error, InputError | NotFoundError | ConflictError)
                if isinstance(error, _FAILURES):
                    self._disconnect()
                raise

    def _connect(self) -> sa.Connection:
        self._connection = self.database.engine.connect()
        try:
            if self._claim:
                with self._connection.begin():
                    self._claim(self._connection)
        except BaseException:
            self._disconnect()
            raise
        return self._connection

    def _disconnect(self) -> None:
        if self._connection:
            # Invalidated, not returned to the pool, so that its advisory locks end with it.
            with suppress(*_FAILURES):
                self._connection.invalidate()
                self._connection.close()
            self._connection = None


def claim_store(connection: sa.Connection) -> None:
    """Be the only service on a PostgreSQL database, for as long as this connection lives."""
    if connection.dialect.name == "postgresql":
        try:
            connection.execute(sa.select(sa.func.pg_advisory_lock(LOCK_SPACE, STORE_LOCK)))
        except sa.exc.OperationalError as error:
            if error.connection_invalidated:
                raise
            raise UnavailableError(f"the store is not available: {_IN_USE}") from None


@contextmanager
def unavailable_on_failure() -> Iterator[None]:
    try:
        yield
    except _FAILURES as error:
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
