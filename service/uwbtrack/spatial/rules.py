"""Rules, and the alerts that they raise."""

from typing import Annotated, Literal, NamedTuple

import msgspec
from pydantic import AfterValidator, Field, TypeAdapter

from uwbtrack.tracking.model import Section
from uwbtrack.tracking.records import MAX_NAME_LENGTH, name_fault

# A tag's open silence alerts are the bits of one 64-bit number.
MAX_RULES = 50
MAX_OPEN_PER_RULE = 2000
MAX_OCCUPANTS = 100


def _checked(name: str) -> str:
    if fault := name_fault("it", name, MAX_NAME_LENGTH):
        raise ValueError(fault)
    return name


Name = Annotated[str, AfterValidator(_checked)]
Kind = Literal["proximity", "speed", "silence", "occupancy"]
Reason = Literal["measured", "timeout", "changed"]


class _MotionRule(Section):
    confidence: float = Field(
        default=0.95, ge=0.5, le=0.9999, description="How probable it must be, to raise an alert or to clear one."
    )
    timeout: float = Field(default=10.0, ge=1, le=1e7, description="Seconds of a tag's silence that clear its alert.")


class ProximityRule(_MotionRule):
    kind: Literal["proximity"]
    distance: float = Field(gt=0, le=1000, description="Metres.", examples=[2])
    groups: list[Name] = Field(min_length=2, max_length=2, description="They may be the same.")
    margin: float = Field(default=0.1, ge=0, le=100, description="Metres of extra uncertainty about the distance.")


class SpeedRule(_MotionRule):
    kind: Literal["speed"]
    limit: float = Field(gt=0, le=1000, description="Metres a second.", examples=[2.5])
    group: Name | None = None
    zone: Name | None = None
    dwell: float = Field(default=1.0, ge=0, le=10, description="Seconds for which the speed must last.")


class SilenceRule(Section):
    kind: Literal["silence"]
    seconds: float = Field(gt=0, le=1e8, examples=[120])
    group: Name | None = None


class OccupancyRule(Section):
    kind: Literal["occupancy"]
    zone: Name
    limit: int = Field(ge=0, le=10**9, description="The most tags that may be inside.")
    group: Name | None = None


Rule = ProximityRule | SpeedRule | SilenceRule | OccupancyRule
parse_rule = TypeAdapter[Rule](Annotated[Rule, Field(discriminator="kind")]).validate_json


def groups_of(rule: Rule) -> list[str]:
    return rule.groups if isinstance(rule, ProximityRule) else [rule.group] if rule.group else []


def zone_of(rule: Rule) -> str | None:
    return rule.zone if isinstance(rule, SpeedRule | OccupancyRule) else None


class Alert(msgspec.Struct, frozen=True):
    """`id` rises through a room's alerts. `seq` is that of the estimate behind it, or the room's last."""

    id: int
    seq: int
    rule: str
    kind: Kind
    state: Literal["raised", "cleared"]
    tags: list[str]
    t: float
    reason: Reason
    value: float | None


class Transition(NamedTuple):
    """An alert that is raised or cleared, before it has an id. `timeout_us` is stored while it is open."""

    rule: str
    kind: Kind
    raised: bool
    tags: list[str]
    seq: int
    t_us: int
    reason: Reason
    value: float | None = None
    timeout_us: int = 0
