"""What a user is told about the rows and parts of a file that were not used."""

from collections import Counter, defaultdict
from collections.abc import Iterable

_PLACES_NAMED = 5


class Account:
    def __init__(self) -> None:
        self.place_word = "line"
        self._notes: dict[str, None] = {}
        self._counts: Counter[str] = Counter()
        self._places: dict[str, list[int]] = defaultdict(list)

    def note(self, *notes: str) -> None:
        self._notes |= dict.fromkeys(notes)

    def skip(self, reason: str, places: Iterable[int]) -> None:
        if places := list(places):
            self._counts[reason] += len(places)
            self._places[reason] = sorted(self._places[reason] + places)[:_PLACES_NAMED]

    def notes(self) -> list[str]:
        return [*self._notes, *self.skips()]

    def skips(self) -> list[str]:
        return [self._describe(reason, count) for reason, count in self._counts.items()]

    def _describe(self, reason: str, count: int) -> str:
        plural = "s" * (count > 1)
        first = ", ".join(map(str, self._places[reason])) + (", ..." if count > _PLACES_NAMED else "")
        return f"Skipped {count:,} row{plural} where {reason} ({self.place_word}{plural} {first})."
