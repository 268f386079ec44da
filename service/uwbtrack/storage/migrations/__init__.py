"""Alembic's environment, and one script for each version of the stored format."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect

from uwbtrack.errors import InputError
from uwbtrack.storage.schema import metadata

VERSION_TABLE = "uwbtrack_version"


def migrate(connection: Connection) -> None:
    """Bring the store to the current format, within the connection's transaction."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    current = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE}).get_current_revision()
    if current is None and (taken := sorted(set(inspect(connection).get_table_names()) & set(metadata.tables))):
        raise InputError(f"it has a table {taken[0]!r} that uwbtrack did not make. Give uwbtrack its own database.")
    if current is not None and current not in known:
        raise InputError(
            f"its format, {current}, is from a newer uwbtrack, and this one reads up to {known[0]}. "
            "Upgrade uwbtrack. Nothing was changed."
        )
    if current != known[0]:
        command.upgrade(config, "head")
