"""The one connection on which a process writes to the store."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import sqlalchemy as sa

from uwbtrack.errors import ConflictError, InputError, NotFoundError
from uwbtrack.storage.database import FAILURES, Database, unavailable_on_failure

Begin = Callable[[], AbstractContextManager[sa.Connection]]

# Commits wait meanwhile, so a reader that takes longer is not waited for.
_READERS_AWAITED_MS = 10


class WriteChannel:
    """One connection, which threads take in turn. `claim` runs on each new one, and may refuse it.

    `generation` rises after every failure, when the last commit may or may not have happened. What was
    remembered under an earlier generation must be read again.
    """

    def __init__(self, database: Database, claim: Callable[[sa.Connection], None] | None = None) -> None:
        self.database = database
        self.generation = 0
        self._claim = claim
        self._lock, self._next_in_line = threading.Lock(), threading.Lock()
        self._connection: sa.Connection | None = None

    @property
    def is_wanted(self) -> bool:
        """Whether some thread is waiting for its turn."""
        return self._next_in_line.locked()

    @contextmanager
    def reserved(self) -> Iterator[Begin]:
        """Give a way to begin transactions, one at a time, between which no other thread gets a turn."""
        # With one lock alone, a thread that comes straight back could keep the others waiting for good.
        with self._next_in_line:
            self._lock.acquire()
        try:
            yield self._transaction
        finally:
            self._lock.release()

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        with self.reserved() as begin, begin() as connection:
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
        with self.reserved(), self._connected() as connection:
            driver = connection.connection.driver_connection
            assert driver is not None
            yield driver

    @contextmanager
    def _transaction(self) -> Iterator[sa.Connection]:
        with self._connected() as connection, connection.begin():
            if self.database.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def _connected(self) -> Iterator[sa.Connection]:
        with unavailable_on_failure():
            try:
                self.database.check_file()
                yield self._connection or self._connect()
                self.database.check_file()
            except BaseException as error:
                # A refusal comes before any change, so only a failure puts memory in doubt.
                self.generation += not isinstance(error, InputError | NotFoundError | ConflictError)
                if isinstance(error, FAILURES):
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
            with suppress(*FAILURES):
                self._connection.invalidate()
                self._connection.close()
            self._connection = None


def _pragma(driver: sqlite3.Connection, pragma: str) -> int:
    return int(driver.execute(f"PRAGMA {pragma}").fetchall()[0][0])


def _empty_log(driver: sqlite3.Connection) -> bool:
    wait = _pragma(driver, "busy_timeout")
    _pragma(driver, f"busy_timeout = {_READERS_AWAITED_MS}")
    try:
        return not _pragma(driver, "wal_checkpoint(TRUNCATE)")
    finally:
        _pragma(driver, f"busy_timeout = {wait}")
