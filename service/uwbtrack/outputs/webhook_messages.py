"""Messages to webhooks, and their signatures, as Standard Webhooks defines them."""

import base64
import hashlib
import hmac
import secrets
import time
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from msgspec.structs import asdict

from uwbtrack.errors import InputError
from uwbtrack.formats.output import encode_json
from uwbtrack.outputs.outbox import Page
from uwbtrack.spatial.rules import Alert
from uwbtrack.spatial.zones import Event
from uwbtrack.storage.notices import Notice
from uwbtrack.storage.tag_details import Label

_PREFIX = "whsec_"
# An earlier time is on a source's own clock, and is no date.
_EARLIEST_DATE = 1e9


class Message(NamedTuple):
    id: str
    body: bytes

    def headers(self, secret: str) -> dict[str, str]:
        now = str(int(time.time()))
        signature = hmac.digest(key_of(secret), b".".join([self.id.encode(), now.encode(), self.body]), "sha256")
        return {
            "content-type": "application/json",
            "webhook-id": self.id,
            "webhook-timestamp": now,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }


def new_secret() -> str:
    return _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def key_of(secret: str) -> bytes:
    text = secret.removeprefix(_PREFIX).rstrip("=")
    try:
        key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        key = b""
    if not secret.startswith(_PREFIX) or not 24 <= len(key) <= 64:
        raise InputError("a secret is whsec_ and the base64 of 24 to 64 bytes. Leave it out, and one is made for you.")
    return key


def type_of(notice: Notice) -> str:
    if isinstance(notice, Event):
        return f"zone.{notice.type}"
    return f"alert.{notice.state}" if isinstance(notice, Alert) else "room.drifted"


def message_of(page: Page, notice: Notice) -> Message:
    data: dict[str, Any] = {"room": page.room.name, **asdict(notice)}
    if isinstance(notice, Event):
        data |= page.labels.get(notice.tag, Label())._asdict()
    elif isinstance(notice, Alert):
        data["names"] = [page.labels.get(tag, Label()).name for tag in notice.tags]
    # The time is part of it because a store that is restored from a backup gives some ids again.
    unique = f"{page.room.id} {page.room.created_us} {type_of(notice)} {notice.id} {notice.t}"
    return _message(hashlib.sha256(unique.encode()).hexdigest()[:32], type_of(notice), notice.t, data)


def trial_message(webhook: str) -> Message:
    return _message(secrets.token_hex(16), "webhook.test", time.time(), {"webhook": webhook})


def _message(unique: str, kind: str, t: float, data: dict[str, Any]) -> Message:
    # Not `fromtimestamp`, which on Windows ends at the year 3000.
    when = datetime.fromtimestamp(0, UTC) + timedelta(seconds=min(t, 2.5e11) if t > _EARLIEST_DATE else time.time())
    return Message(f"msg_{unique}", encode_json({"type": kind, "timestamp": when, "data": data}))
