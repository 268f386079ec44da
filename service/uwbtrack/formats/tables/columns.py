"""Which column of a header holds what."""

from collections.abc import Sequence

from uwbtrack.errors import InputError
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.tables.bodies import choose_body, position_groups
from uwbtrack.formats.tables.layout import Layout, chosen_column
from uwbtrack.formats.tables.names import ANCHOR_NAMES, ELAPSED, POZYX, SPELLINGS, Name, parse_name, rank_as
from uwbtrack.formats.tables.table import KEY_COLUMN
from uwbtrack.wording import listed

Rows = Sequence[list[str]]

_PER_SECOND = {"ms": 10**3, "us": 10**6, "ns": 10**9}
_FEWEST_ROW_KEYS = 20
_MARK_NAMES = ("mark", "marker", "waypoint", "label", "place", "station", "spot", "stop", *ANCHOR_NAMES)


def match_columns(first_row: int, header: list[str], sample: Rows, options: ReadOptions, timed: bool) -> Layout:
    names = list(map(parse_name, header))
    columns = {field: chosen_column(name, header, len(header)) for field, name in options.columns.items()}
    layout = Layout(first_row, header, columns)
    # ROS stamps a message when it is measured, and again when it is recorded. Some nodes leave the first at zero.
    stamps = [i for i, name in enumerate(names) if name.key.endswith("headerstamp")]
    if stamps and "t" not in columns and any(cell.strip("0. ") for cell in column_of(sample, stamps[0])):
        columns["t"] = stamps[0]
    for field in SPELLINGS:
        if field not in columns and (found := _find(field, layout, names, sample, timed)) is not None:
            columns[field] = found
    _match_bodies(layout, header, options)
    _match_keys(layout, header, sample)
    _match_fraction(layout, names, sample)
    stated = {field: "mm" if POZYX in names[i].key else names[i].unit for field, i in columns.items()}
    layout.units = {field: unit for field, unit in stated.items() if unit}
    is_rostopic = any(cell.startswith("field.") for cell in header) and names[0].key == "time"
    if (
        is_rostopic
        and columns.get("t") in (0, *stamps)
        and all(map(str.isdecimal, column_of(sample, columns["t"])[:3]))
    ):
        layout.units.setdefault("t", "ns")
    return layout


def column_of(rows: Rows, column: int) -> list[str]:
    return [row[column].strip() for row in rows if len(row) > column]


def counts_rows(rows: Rows, column: int) -> bool:
    """Tell a row number or a time from a tag, which comes up again and again."""
    cells = column_of(rows, column)
    return len(cells) > 2 and len(set(cells)) > 0.9 * len(cells)


def _find(field: str, layout: Layout, names: list[Name], sample: Rows, timed: bool) -> int | None:
    ranks = {i: rank_as(field, name) for i, name in enumerate(names) if i not in layout.columns.values()}
    found = [i for _, i in sorted((rank, i) for i, rank in ranks.items() if rank is not None)]
    if not found and field in ("tag", "t") and layout.header:
        inner = {i: parse_name(layout.header[i].rpartition(".")[2]) for i in ranks}
        found = [i for i, name in inner.items() if name.key not in ("id", "name") and rank_as(field, name) is not None]
    if field == "tag":
        found = [i for i in found if names[i].key == "tag" or not sample or any(column_of(sample, i))]
    if field == "tag" and timed:
        found = [i for i in found if names[i].key != "id" or not counts_rows(sample, i)]
    if len(found) > 1 and names[found[0]] == names[found[1]] and layout.header and field not in ("frame", "date"):
        twice = f"columns {found[0] + 1} and {found[1] + 1} are both called {layout.header[found[0]]!r}"
        raise InputError(f"{twice}. Choose one, as in --columns {field}={found[0] + 1} or {field}={found[1] + 1}.")
    return found[0] if found else None


def _match_bodies(layout: Layout, header: list[str], options: ReadOptions) -> None:
    columns, groups = layout.columns, position_groups(header)
    if (truth := groups.pop("truth", None)) and "true_x" not in columns and truth["x"] not in columns.values():
        columns["true_x"], columns["true_y"] = truth["x"], truth["y"]
    if "x" in options.columns:
        chosen = next((axes for axes in groups.values() if axes["x"] == columns["x"]), {})
        columns.update({axis: column for axis, column in chosen.items() if axis not in options.columns})
        return
    others = {label: axes for label, axes in groups.items() if axes["x"] not in columns.values()}
    if options.body and "tag" in columns and len(others) <= ("x" not in columns):
        layout.only_tag = options.body
    if others and ("x" not in columns or (options.body and not layout.only_tag)):
        label = choose_body(others, options.body if len(others) > 1 or "x" in columns else None)
        columns.pop("z", None)
        columns.update(others[label])
        layout.lone_tag = label if len(others) > 1 else layout.lone_tag
        if label and len(others) == 1:
            layout.notes.append(f"the position was taken from {header[columns['x']]} and {header[columns['y']]}.")
    elif others and not layout.is_export:
        layout.notes.append(f"its other positions were not read: {listed(others)}. Pass --body NAME to read one.")


def _match_keys(layout: Layout, header: list[str], sample: Rows) -> None:
    if KEY_COLUMN in header and "tag" not in layout.columns and header.index(KEY_COLUMN) not in layout.columns.values():
        column = header.index(KEY_COLUMN)
        if len(sample) < _FEWEST_ROW_KEYS or not counts_rows(sample, column):
            layout.columns["tag"] = column
            layout.notes.append("the records name no tag, so the keys that they lie under were taken as the tags.")


def _match_fraction(layout: Layout, names: list[Name], sample: Rows) -> None:
    """Find the nanoseconds or the like that go with a column of whole seconds."""
    if (whole := layout.columns.get("t")) is None or names[whole].unit not in (None, "s"):
        return
    if not all(
        cell.replace(":", "").replace("-", "").replace(" ", "").isdecimal() for cell in column_of(sample, whole)
    ):
        return
    for column, name in enumerate(names):
        if name.unit in _PER_SECOND and name.key in (names[whole].key, ELAPSED) and column != whole:
            cells = column_of(sample, column)
            fits = all(cell.isdecimal() and int(cell[:20]) < _PER_SECOND[name.unit] for cell in cells)
            # An uptime also stays under a second at first, but it does not begin again when the seconds change.
            if fits and (name.key == names[whole].key or cells != sorted(cells, key=float)):
                layout.columns["fraction"] = column


def find_mark_column(layout: Layout) -> int | None:
    """Return the column that names a survey's points or a walk's marks."""
    keys = [parse_name(cell).key for cell in layout.header or ()]
    return layout.columns.get("tag", next((keys.index(key) for key in _MARK_NAMES if key in keys), None))
