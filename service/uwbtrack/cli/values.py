"""Parsers for the values of options. Each raises the error that argparse shows to the user."""

import argparse
import math
import re
from collections.abc import Callable
from contextlib import suppress

from uwbtrack.formats.options import FIELDS

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def columns(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")]
    chosen = {field.strip().lower(): name.strip() for field, _, name in pairs}
    if not chosen.keys() <= set(FIELDS) or not all(chosen.values()):
        raise argparse.ArgumentTypeError(f"write FIELD=COLUMN, with commas between, for any of {', '.join(FIELDS)}")
    return chosen


def height(text: str) -> float | tuple[float, float]:
    with suppress(ValueError):
        ends = [float(part) for part in text.split(":")]
        if len(ends) <= 2 and all(map(math.isfinite, ends)) and ends[0] <= ends[-1]:
            return ends[0] if len(ends) == 1 else (ends[0], ends[1])
    raise argparse.ArgumentTypeError(f"{text!r} is not a height such as 1.2, or the lowest and highest as in 0.5:2")


def duration(text: str) -> float:
    if not (match := re.fullmatch(r"(\d+(?:\.\d+)?)([smhdw])", text.strip())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a duration such as 90s, 15m, 12h, 30d or 8w")
    return float(match[1]) * _SECONDS[match[2]]


def bounded(kind: Callable[[str], float], low: float, high: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = kind(text)
        if not (low <= value <= high and math.isfinite(value)):
            upper = f"up to {high:g}" if high < math.inf else "up"
            raise argparse.ArgumentTypeError(f"{text} is not a number from {low:g} {upper}")
        return value

    return number


frame_rate = bounded(float, 0.001, 100_000)
