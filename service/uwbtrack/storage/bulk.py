"""SQL for rows that come by the thousand."""

from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa


def execute_many(connection: sa.Connection, statement: str, rows: list[tuple[Any, ...]]) -> None:
    """`statement` marks its parameters with `?`."""
    if rows:
        connection.exec_driver_sql(
            statement if connection.dialect.name == "sqlite" else statement.replace("?", "%s"), rows
        )


def among(column: sa.ColumnElement[int], values: Iterable[int]) -> sa.ColumnElement[bool]:
    """The numbers are written into the statement, because databases limit how many parameters it may have."""
    return column.in_(sa.bindparam(None, list(values), sa.BigInteger, expanding=True, literal_execute=True))
