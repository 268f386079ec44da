"""Talks to a running service for the commands that feed one."""

import time
from typing import Any, Self
from urllib.parse import quote

import httpx

from uwbtrack.cli.terminal import tell
from uwbtrack.errors import InputError, UnavailableError
from uwbtrack.formats.body import encode_body
from uwbtrack.formats.posted_ranges import encode_ranges
from uwbtrack.ranging.anchors import Anchors
from uwbtrack.ranging.records import Ranges
from uwbtrack.tracking.records import Readings


class RoomClient:
    """Once the service has answered, an outage is waited out for `patience` seconds. Sending again is safe.

    `repeats` is how many of the last post's readings were already stored, if the service said.
    """

    def __init__(self, url: str, room: str, token: str | None, patience: float = 60) -> None:
        self._url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._room_url = f"{self._url}/v1/rooms/{quote(room, safe='')}"
        headers = {b"Content-Type": b"application/json"}
        if token:
            headers[b"Authorization"] = f"Bearer {token.strip()}".encode()
        self._http = httpx.Client(headers=headers, timeout=30)
        self._patience = patience
        self._reached = False
        self.repeats: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def post(self, batch: Readings | Ranges) -> list[str]:
        """Post readings or ranges, and return the reason for each that was rejected."""
        if isinstance(batch, Ranges):
            receipt = self.request("POST", "/ranges", encode_ranges(batch))
        else:
            receipt = self.request("POST", "/readings", encode_body(batch))
        return [rejection["reason"] for rejection in receipt["rejected"]]

    def anchors(self) -> Anchors:
        room = self.request("GET", "/anchors")
        return Anchors.of({each["anchor"]: [each[axis] for axis in "xyz"] for each in room["anchors"]}, room["height"])

    def add_anchors(self, given: Anchors) -> Anchors:
        """Add those that the room lacks, and the height if it has none. Return the room's anchors as they were."""
        before = self.anchors()
        after = before.merged(given.anchors, given.height if before.height is None else None, replace=False)
        if after != before:
            self.request("PUT", "/anchors", after.model_dump_json().encode())
        return before

    def request(self, method: str, path: str, content: bytes = b"") -> Any:
        deadline = None
        while True:
            try:
                return self._try(method, path, content)
            except UnavailableError as error:
                if not self._reached or not self._patience or (deadline and time.monotonic() >= deadline):
                    raise
                if deadline is None:
                    tell(f"{error} Trying again for {self._patience:.0f} s.")
                    deadline = time.monotonic() + self._patience
                time.sleep(0.5)

    def _try(self, method: str, path: str, content: bytes) -> Any:
        try:
            response = self._http.request(method, self._room_url + path, content=content)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError):
            raise InputError(f"{self._url} or the token is not valid. A URL is like http://127.0.0.1:8000.") from None
        except httpx.TransportError as error:
            raise UnavailableError(f"cannot reach {self._url} ({error}). Is `uwbtrack serve` running there?") from None
        self._reached = True
        self.repeats = int(said) if (said := response.headers.get("uwbtrack-repeats", "")).isdecimal() else None
        try:
            answer = response.json()
        except ValueError:
            answer = None
        needs_receipt = method == "POST" and path in ("/readings", "/ranges")
        if response.status_code == 204 and not needs_receipt:
            return None
        known = answer if isinstance(answer, dict) else {}
        if "rejected" in known or (response.is_success and "detail" not in known and not needs_receipt):
            return answer
        problem = f"{self._url} answered {response.status_code}: {known.get('detail', 'is it a uwbtrack service?')}"
        if response.status_code in (429, 502, 503, 504):
            raise UnavailableError(problem)
        raise InputError(problem + (" Pass --token." if response.status_code == 401 else ""))
