"""A consistent copy of a SQLite store that is in use."""

import sqlite3
from contextlib import closing
from pathlib import Path

from uwbtrack.errors import ConflictError, InputError
from uwbtrack.storage.engines import parse_url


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
        with closing(sqlite3.connect(source)) as store, closing(sqlite3.connect(partial)) as target:
            store.backup(target)
        partial.rename(copy)
    except sqlite3.Error as error:
        raise InputError(f"cannot copy {source} to {copy}: {error}.") from None
    finally:
        partial.unlink(missing_ok=True)
