"""What zones and rules share in the store: each is a room's row with a name and a body of JSON."""

from dataclasses import dataclass

import sqlalchemy as sa

from uwbtrack.errors import NotFoundError, TooLargeError
from uwbtrack.storage.rooms import check_name, find_room, touch_room


@dataclass(frozen=True)
class NamedSettings:
    """Messages call one row a `noun`. After a change, the room's tracker reads the rows again."""

    table: sa.Table
    noun: str
    limit: int

    def bodies(self, connection: sa.Connection, room_id: int) -> dict[str, str]:
        query = sa.select(self.table.c.name, self.table.c.body).where(self.table.c.room_id == room_id)
        return dict(sorted(connection.execute(query)))

    def put(self, connection: sa.Connection, room_name: str, name: str, body: str) -> bool:
        """Store a row, and return whether it is new."""
        room_id, existed = self._remove(connection, room_name, name)
        count = connection.execute(sa.select(sa.func.count()).where(self.table.c.room_id == room_id)).scalar_one()
        if count >= self.limit:
            raise TooLargeError(f"the room has {count} {self.noun}s already, which is the limit. Delete one first.")
        connection.execute(self.table.insert(), {"room_id": room_id, "name": name, "body": body})
        touch_room(connection, room_id)
        return not existed

    def delete(self, connection: sa.Connection, room_name: str, name: str) -> None:
        room_id, existed = self._remove(connection, room_name, name)
        if not existed:
            raise NotFoundError(f"the room has no {self.noun} {name!r}. GET /{self.noun}s lists them.")
        touch_room(connection, room_id)

    def _remove(self, connection: sa.Connection, room_name: str, name: str) -> tuple[int, bool]:
        check_name(f"the {self.noun}'s name", name)
        room_id = find_room(connection, room_name, lock=True).id
        removal = self.table.delete().where(self.table.c.room_id == room_id, self.table.c.name == name)
        return room_id, bool(connection.execute(removal).rowcount)
