"""A room's rules."""

import sqlalchemy as sa

from uwbtrack.errors import InputError
from uwbtrack.spatial.rules import MAX_RULES, Rule, parse_rule, zone_of
from uwbtrack.storage.named_settings import NamedSettings
from uwbtrack.storage.rooms import find_room
from uwbtrack.storage.schema import rules, zones

_RULES = NamedSettings(rules, "rule", MAX_RULES)


def read_rules(connection: sa.Connection, room_id: int) -> dict[str, Rule]:
    return {name: parse_rule(body) for name, body in _RULES.bodies(connection, room_id).items()}


def put_rule(connection: sa.Connection, room_name: str, name: str, rule: Rule) -> bool:
    """Store a rule, and return whether it is new."""
    room = find_room(connection, room_name, lock=True)
    known = connection.scalars(sa.select(zones.c.name).where(zones.c.room_id == room.id)).all()
    if (zone := zone_of(rule)) and zone not in known:
        raise InputError(f"the room has no zone {zone!r}. Make the zone first, or choose one from GET /zones.")
    return _RULES.put(connection, room_name, name, rule.model_dump_json())


def delete_rule(connection: sa.Connection, room_name: str, name: str) -> None:
    _RULES.delete(connection, room_name, name)


def follow_zone(connection: sa.Connection, room_name: str, old: str, new: str) -> None:
    """Point the rules of a zone at its new name."""
    for name, rule in read_rules(connection, find_room(connection, room_name).id).items():
        if zone_of(rule) == old:
            put_rule(connection, room_name, name, rule.model_copy(update={"zone": new}))
