"""Wording that messages share."""

from collections.abc import Iterable, Mapping
from typing import Any


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(names: Iterable[str], most: int = 8) -> str:
    every = list(names)
    return ", ".join(map(repr, every[:most])) + (f" and {len(every) - most} more" if len(every) > most else "")


def describe_faults(faults: Iterable[Mapping[str, Any]]) -> str:
    """Put pydantic's first few complaints on one line, without echoing the input."""
    lines = [
        f"{'.'.join(map(str, fault['loc']))}: {fault['msg'].removeprefix('Value error, ')}".removeprefix(": ")
        for fault in faults
    ]
    return "; ".join(lines[:3]) + (f"; and {len(lines) - 3} more" if len(lines) > 3 else "")


def missing_extra(feature: str, package: str, extra: str) -> str:
    remedy = f'Run `pip install "{package}"`, or install uwbtrack with its `{extra}` extra.'
    return f"{feature} needs the package {package}. {remedy}"
