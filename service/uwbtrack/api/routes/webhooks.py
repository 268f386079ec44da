"""Webhooks."""

from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Body, Response
from pydantic import BaseModel, BeforeValidator, Field

from uwbtrack.api.parameters import ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.api.schemas import without
from uwbtrack.errors import InputError
from uwbtrack.outputs.webhook_messages import key_of, new_secret
from uwbtrack.runtime.service import Service
from uwbtrack.storage import cursors, webhooks
from uwbtrack.storage.notices import Cursor
from uwbtrack.storage.rooms import list_rooms
from uwbtrack.storage.webhooks import MessageType, Status, Target, Webhook

router = APIRouter(prefix="/v1/webhooks", tags=["webhooks"], responses=documented(422))


class GivenWebhook(Target):
    secret: str | None = Field(default=None, description="If absent, the webhook keeps its own, or one is made.")


class WebhookState(Status):
    name: str
    url: str
    rooms: list[str] | None
    types: list[MessageType] | None
    waiting: int = Field(description="How many events and alerts it has yet to go through, of any type.")


class SavedWebhook(WebhookState):
    secret: str | None = Field(default=None, description="Only if it has just been made. It is shown this once.")


class WebhookList(BaseModel):
    webhooks: list[WebhookState]
    allowed_hosts: list[str] = Field(description="What `serve --allow-webhook` has named.")


class Trial(BaseModel):
    delivered: bool
    status: int | None = Field(description="The receiver's HTTP status, if it answered.")
    problem: str | None


_ONLY_SHOWN = WebhookState.model_fields.keys() - Target.model_fields.keys()


def _describe(service: Service, connection: sa.Connection, webhook: Webhook) -> WebhookState:
    places, rooms = cursors.read_cursors(connection, webhook.consumer), list_rooms(connection)
    waiting = sum(places[room.id].distance_to(Cursor.end_of(room)) for room in rooms if webhook.target.covers(room))
    state = WebhookState(name=webhook.name, waiting=waiting, **dict(webhook.target), **dict(webhook.status))
    try:
        service.webhooks.hosts.check(webhook.target.url)
    except InputError as error:
        state.state, state.problem = "retrying", str(error)
    return state


@router.get("")
def list_webhooks(service: ServiceParameter) -> WebhookList:
    with service.database.read() as connection:
        found = [_describe(service, connection, webhook) for webhook in webhooks.read_webhooks(connection).values()]
    return WebhookList(webhooks=found, allowed_hosts=service.webhooks.hosts.given)


@router.put(
    "/{name}",
    response_model_exclude_unset=True,
    responses={201: {"model": SavedWebhook, "description": "It is new."}, **documented(400, 413)},
)
async def put_webhook(
    service: ServiceParameter,
    name: str,
    given: Annotated[GivenWebhook, BeforeValidator(without(*_ONLY_SHOWN)), Body()],
    response: Response,
) -> SavedWebhook:
    """Create a webhook, which gets what happens from now on. Changing one also enables it, and tries again at once."""

    def store() -> SavedWebhook:
        with service.channel.transaction() as connection:
            webhooks.lock(connection)
            old = webhooks.read_webhooks(connection).get(name)
            made: dict[str, Any] = {} if given.secret or old else {"secret": new_secret()}
            secret = given.secret or (old.secret if old else made["secret"])
            webhooks.put_webhook(connection, name, Target(**given.model_dump(exclude={"secret"})), secret)
            response.status_code = 200 if old else 201
            return SavedWebhook(**dict(_describe(service, connection, webhooks.find_webhook(connection, name))), **made)

    service.webhooks.hosts.check(given.url)
    if given.secret is not None:
        key_of(given.secret)
    return await service.webhooks.change(store)


@router.delete("/{name}", status_code=204)
async def delete_webhook(service: ServiceParameter, name: str) -> None:
    """Delete a webhook, with whatever it has yet to deliver."""

    def delete() -> None:
        with service.channel.transaction() as connection:
            webhooks.lock(connection)
            webhooks.delete_webhook(connection, name)

    await service.webhooks.change(delete)


@router.post("/{name}/test")
async def try_webhook(service: ServiceParameter, name: str) -> Trial:
    """Send one signed message of the type `webhook.test` now, apart from those that wait."""

    def find() -> Webhook:
        with service.database.read() as connection:
            return webhooks.find_webhook(connection, name)

    attempt = await service.webhooks.try_out(await service.in_thread(find))
    return Trial(delivered=not attempt.problem, status=attempt.status, problem=attempt.problem)
