"""Plain SQL for rows that are written by the thousand while readings wait."""

from typing import Any

import sqlalchemy as sa


def execute_many(connection: sa.Connection, statement: str, rows: list[tuple[Any, ...]]) -> None:
    """`statement` marks its parameters with `?`."""
    if rows:
        connection.exec_driver_sql(
            statement if connection.dialect.name == "sqlite" else statement.replace("?", "%s"), rows
        )
