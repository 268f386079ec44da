"""Parameters that several routes share."""

import re
from typing import Annotated

import numpy as np
from fastapi import Depends, Path, Query
from starlette.requests import HTTPConnection

from uwbtrack.api.state import service_of
from uwbtrack.errors import InputError
from uwbtrack.formats.tables.times import iso_microseconds
from uwbtrack.runtime.service import Service
from uwbtrack.storage.extents import EARLIEST, LATEST
from uwbtrack.tracking.records import MAX_SECONDS, microseconds

_WHEN = "in seconds or ISO 8601. It is included, and so is the whole day of a date with no time."
_DAY = re.compile(r"(\d{4}-\d\d-\d\d)(Z|[-+]\d\d:?\d\d)?")


async def _service(connection: HTTPConnection) -> Service:
    return service_of(connection)


async def _period(
    start: Annotated[str | None, Query(alias="from", description=f"The earliest time, {_WHEN}")] = None,
    end: Annotated[str | None, Query(alias="to", description=f"The latest time, {_WHEN}")] = None,
) -> tuple[int, int]:
    period = _parse_time("from", start) if start else EARLIEST, _parse_time("to", end) if end else LATEST
    if period[0] > period[1]:
        raise InputError("`from` is after `to`. Swap them.")
    return period


async def _tag_filter(
    tags: Annotated[str | None, Query(description="Only these tags, separated by commas.")] = None,
    tag: Annotated[list[str] | None, Query(description="One more tag, which may contain a comma.")] = None,
) -> list[str] | None:
    names = [*(tags or "").split(","), *(tag or ())]
    return list(dict.fromkeys(filter(None, names))) or None


def _parse_time(name: str, text: str) -> int:
    try:
        seconds = float(text)
    except ValueError:
        try:
            if day := _DAY.fullmatch(text):
                clock = "23:59:59.999999" if name == "to" else "00:00"
                return iso_microseconds(f"{day[1]}T{clock}{day[2] or ''}")
            # The plus of a zone that was not escaped in the URL arrives as a space.
            return iso_microseconds(text[:11] + text[11:].replace(" ", "+"))
        except ValueError:
            seconds = np.nan
    if np.isnan(seconds):
        raise InputError(f"`{name}` must be seconds or ISO 8601, such as 2026-03-05T09:15:30Z.")
    return int(microseconds(np.clip([seconds], -2 * MAX_SECONDS, 2 * MAX_SECONDS))[0])


ServiceParameter = Annotated[Service, Depends(_service)]
RoomName = Annotated[str, Path(description="The room's name. The room `default` always exists.", examples=["default"])]
Period = Annotated[tuple[int, int], Depends(_period)]
TagFilter = Annotated[list[str] | None, Depends(_tag_filter)]
Limit = Annotated[int, Query(ge=1, le=100_000, description="The most that one page holds.")]
Cursor = Annotated[int | None, Query(gt=EARLIEST, lt=LATEST, description="`next` from the page before.")]
Newest = Annotated[bool, Query(description="Begin with the newest, and page backward.")]
Group = Annotated[str | None, Query(description="Only the tags that are in this group now.")]
