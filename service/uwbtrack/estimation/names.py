"""The filters' names, as model files and commands spell them."""

from typing import Literal, get_args

from uwbtrack.errors import InputError

FilterName = Literal["ammse-remove", "ammse-merge", "gsf-remove", "gsf-merge", "kalman"]
FILTER_NAMES: tuple[FilterName, ...] = get_args(FilterName)
DEFAULT_FILTER: FilterName = "ammse-remove"


def check_filter_name(name: str | None) -> None:
    if name not in (None, *FILTER_NAMES):
        raise InputError(f"there is no filter {name!r}; choose one of {', '.join(FILTER_NAMES)}")
