"""A report's figures by tag and by group, as JSON or as a spreadsheet. They are columns, as tags may be many."""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from uwbtrack.formats.output import encoded_array
from uwbtrack.spatial.totals import Figures, TagTotals, by_zone, in_parts
from uwbtrack.storage.tag_details import Label


class _Stay(msgspec.Struct, gc=False):
    seconds: float
    visits: int


class ReportTable(NamedTuple):
    """`keys` are the columns that say what each row stands for."""

    keys: dict[str, NDArray[Any]]
    figures: Figures
    zones: list[str]

    def as_json(self) -> msgspec.Raw:
        entry = msgspec.defstruct("Entry", [*self.keys, "distance", "seconds", "zones"], gc=False)

        def entries(part: slice) -> list[msgspec.Struct]:
            distance, seconds, zone_seconds, visits, was_in_zone = self.figures.part(part)
            stays = map(_Stay, zone_seconds[was_in_zone].tolist(), visits[was_in_zone].tolist())
            columns = (column.tolist() for column in (*(key[part] for key in self.keys.values()), distance, seconds))
            return list(map(entry, *columns, by_zone(self.zones, was_in_zone, stays)))

        return encoded_array(map(entries, in_parts(len(self.figures.distance))))

    def as_sheet(self) -> tuple[list[str], list[NDArray[Any]]]:
        figures = self.figures
        header = [*self.keys, "distance (m)", "heard (min)"]
        columns = [*self.keys.values(), figures.distance, (figures.seconds / 60).round(2)]
        for zone, seconds, visits in zip(self.zones, figures.zone_seconds.T, figures.visits.T, strict=True):
            header += f"{zone} (min)", f"{zone} (visits)"
            columns += (seconds / 60).round(2), visits
        return header, columns


def tag_table(totals: TagTotals, labels: Mapping[str, Label], zones: list[str]) -> ReportTable:
    found = list(map(labels.get, totals.names.tolist(), [Label()] * len(totals.names)))
    names, groups = (np.fromiter(map(itemgetter(field), found), object, len(found)) for field in range(2))
    return ReportTable({"tag": totals.names, "name": names, "group": groups}, totals.figures, zones)


def group_table(tags: ReportTable) -> ReportTable:
    """The tags that have no group come last, as one."""
    of_tags = tags.keys["group"].tolist()
    groups = sorted(set(of_tags), key=lambda group: (group is None, group))
    numbers = {group: number for number, group in enumerate(groups)}
    rows = np.fromiter(map(numbers.__getitem__, of_tags), np.int64, len(of_tags))
    keys = {"group": np.array(groups, object), "tags": np.bincount(rows)}
    return ReportTable(keys, tags.figures.by_group(rows, len(groups)), tags.zones)
