"""A consistent copy of a SQLite store that is in use."""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from uwbtrack.errors import ConflictError, InputError
from uwbtrack.storage.engines import parse_url

_BYTES_AT_ONCE = 1 << 22


def back_up(url: str, copy: Path) -> None:
    parsed = parse_url(url)
    if parsed.get_backend_name() != "sqlite":
        raise InputError("this copies SQLite files. For PostgreSQL use pg_dump, which is also safe while running.")
    source = Path(parsed.database or "").resolve()
    if not source.is_file():
        raise InputError(f"there is no store at {source}. Pass --db.")
    if copy.exists():
        raise ConflictError(f"{copy} exists. Choose another name.")
    # Under another name until it is whole, so that an interrupted copy is never taken for a backup.
    partial = copy.with_name(f"{copy.name}.partial")
    partial.unlink(missing_ok=True)
    try:
        _copy_in_steps(source, partial)
        partial.rename(copy)
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"cannot copy {source} to {copy}: {getattr(error, 'strerror', error)}.") from None
    finally:
        partial.unlink(missing_ok=True)
    _sync_folder(copy.parent)


def _copy_in_steps(source: Path, copy: Path) -> None:
    """Each step is synced. The service's commits would have to wait for one large sync at the end."""
    with (
        closing(sqlite3.connect(source)) as store,
        closing(sqlite3.connect(copy)) as target,
        copy.open("r+b") as file,
    ):
        # The steps share one read transaction. Without it, every commit of the service would restart the copy.
        store.execute("BEGIN")
        store.execute("SELECT count(*) FROM sqlite_master").fetchall()
        [(page_size,)] = store.execute("PRAGMA page_size")
        store.backup(target, pages=_BYTES_AT_ONCE // page_size, progress=lambda *_: os.fsync(file.fileno()))


def _sync_folder(folder: Path) -> None:
    """Make a new name outlast a power cut, on the systems that can sync a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
