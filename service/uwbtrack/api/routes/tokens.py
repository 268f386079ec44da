"""Tokens that can be made and revoked while the service runs."""

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from uwbtrack.api.access import offered_token
from uwbtrack.api.parameters import ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.errors import ConflictError
from uwbtrack.runtime.keyring import Scope
from uwbtrack.storage import tokens

router = APIRouter(prefix="/v1", tags=["tokens"], responses=documented(422))


class TokenRequest(BaseModel):
    scopes: list[Scope] = Field(min_length=1, max_length=3)


class Token(BaseModel):
    name: str
    scopes: list[str]


class NewToken(Token):
    token: str = Field(description="The secret. It is shown this once.")


class Tokens(BaseModel):
    tokens: list[Token]


class Access(BaseModel):
    token_needed: bool
    scopes: list[str] = Field(description="What the request's token may do. Empty if it is missing or wrong.")


@router.get("/access")
async def check_access(service: ServiceParameter, request: Request) -> Access:
    """Lets a page find out, without an error, whether to ask for a token."""
    scopes = service.keyring.scopes(offered_token(request.scope))
    return Access(token_needed=service.keyring.required, scopes=sorted(scopes))


@router.get("/tokens")
def list_tokens(service: ServiceParameter) -> Tokens:
    with service.database.read() as connection:
        grants = tokens.list_grants(connection)
    return Tokens(tokens=[Token(name=grant.name, scopes=sorted(grant.scopes)) for grant in grants])


@router.put("/tokens/{name}", responses=documented(400, 409, 413))
def issue_token(service: ServiceParameter, name: str, wanted: TokenRequest) -> NewToken:
    """Make a token. One that had this name stops working."""
    if not service.keyring.required:
        raise ConflictError("this service needs no token. Start it with --token first.")
    with service.channel.transaction() as connection:
        secret = tokens.issue(connection, name, wanted.scopes)
    service.load_tokens()
    return NewToken(name=name, scopes=sorted(set(wanted.scopes)), token=secret)


@router.delete("/tokens/{name}", status_code=204)
def revoke_token(service: ServiceParameter, name: str) -> None:
    """Revoke a token. Websockets that it opened close within two seconds."""
    with service.channel.transaction() as connection:
        tokens.revoke(connection, name)
    service.load_tokens()
