"""The `AT+RANGE` lines of MaUWB's DW3000 modules. Ranges are in centimetres, and 0 is none."""

import re

from uwbtrack.formats.items import RangeSet

LINE_START = re.compile(r"AT\+RANGE ?=")

_FIELD = r"(\w+):(\([^():]*\)|[^(),:]+)"
_LINE = re.compile(rf"AT\+RANGE=((?:{_FIELD},)*{_FIELD}),?", re.ASCII)
_NUMBERS = re.compile(r"\((-?\d{1,7},)*-?\d{1,7},?\)", re.ASCII)


def decode_line(line: str, _: str = "") -> RangeSet | None:
    """The whole line must be sound, because one that lost its `ancid` would give its ranges to the wrong anchors."""
    if not (match := _LINE.fullmatch(re.sub(r"\s", "", line))):
        return None
    fields = dict(pairs := re.findall(_FIELD, match[1]))
    centimetres = _numbers(fields.get("range", ""))
    anchors = _numbers(fields["ancid"]) if "ancid" in fields else list(range(len(centimetres)))
    if len(fields) < len(pairs) or not centimetres or not re.fullmatch("[0-9]{1,9}", fields.get("tid", "")):
        return None
    if not anchors or any(centimetres[len(anchors) :]) or max(anchors[len(centimetres) :], default=-1) >= 0:
        return None
    slots = _unmasked({slot for slot, length in enumerate(centimetres) if length}, fields.get("mask", ""))
    ranges = {str(anchors[slot]): centimetres[slot] / 100 for slot in sorted(slots) if anchors[slot] >= 0}
    return RangeSet(str(int(fields["tid"])), ranges)


def _numbers(text: str) -> list[int]:
    return list(map(int, text.strip("(,)").split(","))) if _NUMBERS.fullmatch(text) else []


def _unmasked(filled: set[int], mask: str) -> set[int]:
    """That the mask has a bit for each valid slot is not certain. So it is believed only if each bit has a range."""
    if not re.fullmatch("[0-9A-Fa-f]{1,8}", mask):
        return filled
    marked = {slot for slot in range(32) if int(mask, 16) >> slot & 1}
    return marked if marked <= filled else filled
