"""A room's rules."""

import sqlalchemy as sa

from uwbtrack.errors import InputError, NotFoundError, TooLargeError
from uwbtrack.spatial.rules import MAX_RULES, Rule, parse_rule, zone_of
from uwbtrack.storage.rooms import check_name, find_room, touch_room
from uwbtrack.storage.schema import rules, zones


def read_rules(connection: sa.Connection, room_id: int) -> dict[str, Rule]:
    rows = connection.execute(sa.select(rules.c.name, rules.c.body).where(rules.c.room_id == room_id))
    return {name: parse_rule(body) for name, body in sorted(rows)}


def put_rule(connection: sa.Connection, room_name: str, name: str, rule: Rule) -> bool:
    """Store a rule, and return whether it is new."""
    check_name("the rule's name", name)
    room = find_room(connection, room_name, lock=True)
    known = connection.scalars(sa.select(zones.c.name).where(zones.c.room_id == room.id)).all()
    if (zone := zone_of(rule)) and zone not in known:
        raise InputError(f"the room has no zone {zone!r}. Make the zone first, or choose one from GET /zones.")
    own = rules.c.room_id == room.id
    new = not connection.execute(rules.delete().where(own, rules.c.name == name)).rowcount
    if connection.execute(sa.select(sa.func.count()).where(own)).scalar_one() >= MAX_RULES:
        raise TooLargeError(f"the room has {MAX_RULES} rules already, which is the limit. Delete one first.")
    connection.execute(rules.insert(), {"room_id": room.id, "name": name, "body": rule.model_dump_json()})
    touch_room(connection, room.id)
    return new


def delete_rule(connection: sa.Connection, room_name: str, name: str) -> None:
    check_name("the rule's name", name)
    room = find_room(connection, room_name, lock=True)
    if not connection.execute(rules.delete().where(rules.c.room_id == room.id, rules.c.name == name)).rowcount:
        raise NotFoundError(f"the room has no rule {name!r}. GET /rules lists them.")
    touch_room(connection, room.id)


def follow_zone(connection: sa.Connection, room_name: str, old: str, new: str) -> None:
    """Point the rules of a zone at its new name."""
    for name, rule in read_rules(connection, find_room(connection, room_name).id).items():
        if zone_of(rule) == old:
            put_rule(connection, room_name, name, rule.model_copy(update={"zone": new}))
