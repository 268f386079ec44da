"""Rules and their alerts."""

from typing import Annotated, Any, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Body, Depends, Query, Response
from pydantic import BaseModel, BeforeValidator, Discriminator, Field

from uwbtrack.api.paging import page_conditions, page_response
from uwbtrack.api.parameters import Cursor, Limit, Newest, Period, RoomName, ServiceParameter
from uwbtrack.api.problems import documented
from uwbtrack.api.query_check import takes
from uwbtrack.api.schemas import without
from uwbtrack.spatial.rules import (
    MAX_OPEN_PER_RULE,
    Kind,
    Reason,
    Rule,
    groups_of,
    zone_of,
)
from uwbtrack.storage import alerts, rules, schema, tag_details, zones
from uwbtrack.storage.rooms import check_name, find_room

router = APIRouter(prefix="/v1/rooms/{room}", tags=["rules"], responses=documented(422))


class RuleState(BaseModel, extra="allow"):
    """It also has the fields of its rule."""

    name: str
    kind: Kind
    open: int = Field(description="How many of its alerts are open.")
    problem: str | None = Field(description="Why it cannot raise an alert, if it cannot.")


class Rules(BaseModel):
    rules: list[RuleState]


class Alert(BaseModel):
    id: int = Field(description="Rises through the room's alerts.")
    seq: int = Field(description="The estimate that caused it, or the room's last at the time.")
    rule: str
    kind: Kind
    state: Literal["raised", "cleared"]
    tags: list[str]
    t: float
    reason: Reason = Field(description="An estimate, a tag's silence, or a change to a rule, a group or a zone.")
    value: float | None = Field(description="The distance, the speed, the seconds of silence or the tags inside.")


class AlertPage(BaseModel):
    alerts: list[Alert]
    next: str | None = Field(description="The `cursor` of the next page, or null on the last.")


_GivenRule = Annotated[
    Annotated[Rule, Discriminator("kind")], BeforeValidator(without("name", "open", "problem")), Body()
]


def _describe(connection: sa.Connection, room: str) -> dict[str, RuleState]:
    room_id = find_room(connection, room).id
    if not (found := rules.read_rules(connection, room_id)):
        return {}
    counts, groups = alerts.count_open(connection, room_id), tag_details.list_groups(connection, room_id)
    known_zones = zones.read_zones(connection, room_id)

    def problem(name: str, rule: Rule) -> str | None:
        if (zone := zone_of(rule)) and zone not in known_zones:
            return f"The zone {zone!r} has been deleted. Choose another."
        if empty := [group for group in groups_of(rule) if group not in groups]:
            return f"No tag is in the group {empty[0]!r} yet."
        if rule.kind != "silence" and counts.get(name, 0) >= MAX_OPEN_PER_RULE:
            return f"It has {MAX_OPEN_PER_RULE:,} open alerts, which is the limit. It raises more as those clear."
        return None

    states: dict[str, Any] = {
        name: {"open": counts.get(name, 0), "problem": problem(name, found[name])} for name in found
    }
    return {name: RuleState(name=name, **states[name], **rule.model_dump()) for name, rule in found.items()}


@router.get("/rules")
def list_rules(service: ServiceParameter, room: RoomName) -> Rules:
    with service.database.read() as connection:
        return Rules(rules=list(_describe(connection, room).values()))


@router.put(
    "/rules/{name:path}", responses={201: {"model": RuleState, "description": "It is new."}, **documented(400, 413)}
)
def put_rule(service: ServiceParameter, room: RoomName, name: str, rule: _GivenRule, response: Response) -> RuleState:
    """Create or replace a rule. It applies from now on. This is not a safety system."""
    with service.channel.transaction() as connection:
        response.status_code = 201 if rules.put_rule(connection, room, name, rule) else 200
        return _describe(connection, room)[name]


@router.delete("/rules/{name:path}", status_code=204)
def delete_rule(service: ServiceParameter, room: RoomName, name: str) -> None:
    """Delete a rule. Its open alerts are cleared, and its past ones stay."""
    with service.channel.transaction() as connection:
        rules.delete_rule(connection, room, name)


@router.get(
    "/alerts",
    response_model=AlertPage,
    dependencies=[Depends(takes("from", "to", "rule", "open", "newest", "limit", "cursor"))],
)
async def list_alerts(
    service: ServiceParameter,
    room: RoomName,
    period: Period,
    rule: Annotated[str | None, Query(description="Only this rule's.")] = None,
    only_open: Annotated[bool, Query(alias="open", description="Only those that are not yet cleared.")] = False,
    newest: Newest = False,
    limit: Limit = 10_000,
    cursor: Cursor = None,
) -> Response:
    """Alerts, in the order in which they were decided."""
    table = schema.open_alerts if only_open else schema.alerts
    where = page_conditions(table, period, cursor, newest)
    if rule:
        check_name("rule", rule)
        where.append(table.c.rule == rule)

    def read() -> Response:
        with service.database.read() as connection:
            found = alerts.page(
                connection, find_room(connection, room), limit + 1, *where, table=table, backward=newest
            )
        return page_response("alerts", found, limit)

    return await service.in_thread(read)
