"""The filters' names, as model files and commands spell them."""

from typing import Literal, get_args

FilterName = Literal["ammse-remove", "ammse-merge", "gsf-remove", "gsf-merge", "kalman"]
FILTER_NAMES: tuple[FilterName, ...] = get_args(FilterName)
DEFAULT_FILTER: FilterName = "ammse-remove"
