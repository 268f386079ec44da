"""Access to the store: snapshots to read from, and one connection at a time to write on."""

import io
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
# Commits wait meanwhile, so a reader that takes longer is not waited for.
_READERS_AWAITED_MS = 10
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
        except (*_FAILURES, InputError) as error:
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

    def own_file(self) -> io.FileIO:
        """Open the SQLite file itself. It stays open, since closing it would drop this process's POSIX locks on it."""
        assert self.file is not None
        self._own_file = self._own_file or io.FileIO(self.file, "r+")
        return self._own_file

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
        if not (has_more := self.free_pages(pages)):
            self.empty_log()
        return has_more

    def free_pages(self, pages: int) -> bool:
        with self._driver() as driver:
            # As a script, because the driver would otherwise stop the vacuum after its first page.
            driver.executescript(f"PRAGMA incremental_vacuum({pages})")
            return bool(_pragma(driver, "freelist_count") and _pragma(driver, "auto_vacuum"))

    def empty_log(self) -> bool:
        """Move a SQLite file's log into it, and cut the log to nothing. That fails while anybody is reading the log."""
        with self._driver() as driver:
            return _empty_log(driver)

    @contextmanager
    def file_at_rest(self) -> Iterator[bool]:
        """Give True if the SQLite file alone holds the whole store. No process then writes to it until the end."""
        with self._driver() as driver:
            version, is_empty = _pragma(driver, "data_version"), _empty_log(driver)
            driver.execute("BEGIN IMMEDIATE")
            try:
                yield is_empty and version == _pragma(driver, "data_version")
            finally:
                driver.execute("ROLLBACK")
                # Cached pages would otherwise be written back as they were.
                driver.execute("PRAGMA shrink_memory")

    def close(self) -> None:
        # A commit that hangs keeps the lock, and must not keep the process too.
        if self._lock.acquire(timeout=0.5):
            self._disconnect()
            self._lock.release()

    @contextmanager
    def _driver(self) -> Iterator[sqlite3.Connection]:
        with self._turn() as connection:
            driver = connection.connection.driver_connection
            assert driver is not None
            yield driver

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


def _pragma(driver: sqlite3.Connection, pragma: str) -> int:
    return int(driver.execute(f"PRAGMA {pragma}").fetchall()[0][0])


def _empty_log(driver: sqlite3.Connection) -> bool:
    wait = _pragma(driver, "busy_timeout")
    _pragma(driver, f"busy_timeout = {_READERS_AWAITED_MS}")
    try:
        return not _pragma(driver, "wal_checkpoint(TRUNCATE)")
    finally:
        _pragma(driver, f"busy_timeout = {wait}")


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
