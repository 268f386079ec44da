"""A filter under a wrong name would be ignored, and the answer would look right and be wrong."""

import re
from collections.abc import Awaitable, Callable
from difflib import get_close_matches

from starlette.requests import HTTPConnection

from uwbtrack.errors import InputError

_MEANT = {
    "from": "start begin beginning since after min earliest starttime startdate fromtime fromdate datefrom timefrom "
    "t0 tmin tstart t time date day period range last",
    "to": "end until till before stop max latest endtime enddate totime todate dateto timeto t1 tmax tend",
    "tags": "tag id ids tagid tagids name names device devices providerid filter",
    "limit": "count size pagesize perpage top n",
    "cursor": "next page offset skip",
    "format": "fmt type output",
    "zone": "zones area",
    "since": "from seq after start",
    "since_event": "",
    "since_alert": "",
}
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def takes(*known: str) -> Callable[[HTTPConnection], Awaitable[None]]:
    """Make a dependency that refuses what looks like a filter and is not one of these.

    Other unknown parameters are left alone, since proxies and caches add their own.
    """

    async def check(connection: HTTPConnection) -> None:
        for name, value in connection.query_params.items():
            if name not in known and (meant := _meant_by(name, value)):
                advice = next((f"Use `{one}`." for one in meant if one in known), f"It takes {', '.join(known)}.")
                raise InputError(f"this route has no parameter `{name[:50]}`. {advice}")

    return check


def _meant_by(name: str, value: str) -> list[str]:
    plain = re.sub(r"[\W_]", "", name.lower())
    if name.startswith("_"):
        return []
    meant = [own for own, others in _MEANT.items() if plain in (own.replace("_", ""), *others.split())]
    return meant or get_close_matches(plain, _MEANT, cutoff=0.75) or ["from"] * bool(_DATE.match(value))
