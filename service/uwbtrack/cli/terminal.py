"""Notes and progress, on standard error so that results can be piped."""

import sys
from typing import Any

from tqdm import tqdm


def tell(*notes: str) -> None:
    for note in notes:
        tqdm.write(note, file=sys.stderr)


def progress(description: str, total: int | None, unit: str = "reading") -> "tqdm[Any]":
    """Return a bar that shows only on a terminal, and only if the work lasts."""
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        unit_scale=unit == "reading",
        delay=0.5,
        leave=False,
        disable=None,
    )
