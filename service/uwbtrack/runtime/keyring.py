"""Which token may do what."""

import hmac
from typing import Literal, get_args

from uwbtrack.errors import InputError
from uwbtrack.runtime.settings import Settings
from uwbtrack.storage.tokens import Grant, digest

Scope = Literal["ingest", "read", "admin"]
ALL_SCOPES = frozenset(get_args(Scope))


class Keyring:
    """The tokens from the command line, and those in the store."""

    def __init__(self, settings: Settings) -> None:
        given = (
            (ALL_SCOPES, settings.token),
            ({"ingest"}, settings.ingest_token),
            ({"read"}, settings.read_token),
        )
        self._given = [
            Grant("", frozenset(scopes), digest(token.get_secret_value().encode()))
            for scopes, tokens in given
            for token in tokens
        ]
        self._grants = self._given
        self.required = bool(self._given)

    def update(self, stored: list[Grant]) -> None:
        self._grants = self._given + stored
        # Once on, it stays on: deleting the last token must not open a running service to everyone.
        self.required |= bool(stored)

    def check_exposure(self, settings: Settings) -> None:
        if not (self.required or settings.on_loopback or settings.no_auth):
            raise InputError(
                f"listening on {settings.host} with no token would open every position to the network. "
                "Pass --token, or --no-auth if that is what you want."
            )

    def scopes(self, token: bytes | None) -> frozenset[str]:
        if not self.required:
            return ALL_SCOPES
        offered = digest(token or b"")
        granted: frozenset[str] = frozenset()
        for grant in self._grants:
            if hmac.compare_digest(offered, grant.digest) and token:
                granted |= grant.scopes
        return granted | {"read"} if "admin" in granted else granted
