"""Access tokens that were made through the API. Only their digests are stored."""

import hashlib
import secrets
from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from uwbtrack.errors import NotFoundError, TooLargeError
from uwbtrack.storage.rooms import check_name
from uwbtrack.storage.schema import tokens

MAX_TOKENS = 200


class Grant(NamedTuple):
    name: str
    scopes: frozenset[str]
    digest: bytes


def digest(token: bytes) -> bytes:
    # A stored token has 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(token).digest()


def list_grants(connection: sa.Connection) -> list[Grant]:
    rows = connection.execute(sa.select(tokens).order_by(tokens.c.name))
    return [Grant(row.name, frozenset(row.scopes.split()), row.digest) for row in rows]


def issue(connection: sa.Connection, name: str, scopes: Iterable[str]) -> str:
    """Make a token, in place of any by that name, and return its secret."""
    check_name("the token's name", name)
    connection.execute(tokens.delete().where(tokens.c.name == name))
    if len(list_grants(connection)) >= MAX_TOKENS:
        raise TooLargeError(f"there are {MAX_TOKENS} tokens already, which is the limit. Delete one first.")
    secret = "uwb_" + secrets.token_urlsafe(32)
    connection.execute(tokens.insert(), {"name": name, "scopes": " ".join(scopes), "digest": digest(secret.encode())})
    return secret


def revoke(connection: sa.Connection, name: str) -> None:
    check_name("the token's name", name)
    if not connection.execute(tokens.delete().where(tokens.c.name == name)).rowcount:
        raise NotFoundError(f"there is no token {name!r}. GET /v1/tokens lists them.")
