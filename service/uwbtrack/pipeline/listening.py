"""Since when a room's readings have all been taken. A tag's silence counts only from then."""

from uwbtrack.storage.rooms import MAX_ROOMS


class Listening:
    """`until_us` is how far the writer has been given all that came. Only a cluster's worker may be behind."""

    def __init__(self) -> None:
        self.until_us = 2**62
        self._all_rooms_us = 0
        self._by_room: dict[str, int] = {}

    def interrupt(self, until_us: int, room: str | None = None) -> None:
        """Record that readings may have been refused up to a time, in one room or in all."""
        if room is None or len(self._by_room) > MAX_ROOMS:
            self._all_rooms_us, self._by_room = max(until_us, self._all_rooms_us, *self._by_room.values()), {}
        else:
            self._by_room[room] = max(until_us, self._by_room.get(room, 0))

    def since(self, room: str) -> int:
        return max(self._all_rooms_us, self._by_room.get(room, 0))
