"""What the lists of events and of alerts share: a period, a cursor, and a page with the cursor of the next."""

from collections.abc import Sequence

import sqlalchemy as sa
from fastapi import Response

from uwbtrack.api.schemas import json_response
from uwbtrack.spatial.rules import Alert
from uwbtrack.spatial.zones import Event
from uwbtrack.storage.extents import EARLIEST, LATEST
from uwbtrack.tracking.records import SECOND


def page_conditions(
    table: sa.Table, period: tuple[int, int], cursor: int | None, newest: bool
) -> list[sa.ColumnElement[bool]]:
    """An open end of the period gives no condition, so that the database can go by the ids alone."""
    time = table.c.t_us if "t_us" in table.c else table.c.t
    start, end = period if "t_us" in table.c else (period[0] / SECOND, period[1] / SECOND)
    conditions = []
    if period[0] > EARLIEST:
        conditions.append(time >= start)
    if period[1] < LATEST:
        conditions.append(time <= end)
    if cursor is not None:
        conditions.append(table.c.id < cursor if newest else table.c.id > cursor)
    return conditions


def page_response(name: str, found: Sequence[Event | Alert], limit: int) -> Response:
    """`found` has one more than the limit if there is another page."""
    return json_response({name: found[:limit], "next": str(found[limit - 1].id) if len(found) > limit else None})
