"""Files that hold several positions side by side, such as the bodies of a motion capture."""

from collections.abc import Collection, Sequence

from uwbtrack.errors import InputError
from uwbtrack.formats.tables.names import POSITION_WORDS, TRUTH_WORDS, UNIT_WORDS, split_words
from uwbtrack.wording import listed

PLACE_WORDS = {*POSITION_WORDS.split(), "translation", "point"}
WRAPPER_WORDS = {"field", "pose", "transform", "data", "msg", "message", "payload", "body", "value", "fields"}

_NOT_POSITIONS = (
    "orientation rotation rot quaternion quat q vel velocity speed v twist linear angular acc accel acceleration "
    "gyro gyr mag std sd sigma var variance cov covariance err error anchor offset force euler angle min max size"
)


def position_groups(header: Sequence[str]) -> dict[str, dict[str, int]]:
    """Return the columns of each x, y and z whose names differ in that letter alone, by what else they say.

    Groups of true positions come under the label `truth`.
    """
    groups: dict[tuple[str, ...], dict[str, int]] = {}
    for column, cell in enumerate(header):
        words = split_words(cell[:200])
        words = words[:1] + [word for word in words[1:] if word not in UNIT_WORDS and word != "in"]
        axes = [word for word in words if word in ("x", "y", "z")]
        if len(axes) == 1 and len(words) > 1 and not set(words) & set(_NOT_POSITIONS.split()):
            groups.setdefault(tuple(word for word in words if word != axes[0]), {}).setdefault(axes[0], column)
    groups = {words: axes for words, axes in groups.items() if "x" in axes and "y" in axes}
    true = [groups.pop(words) for words in list(groups) if set(words) & set(TRUTH_WORDS.split())]
    groups = {words: axes for words, axes in groups.items() if set(words) & PLACE_WORDS} or groups
    labels = ["_".join(word for word in words if word not in PLACE_WORDS | WRAPPER_WORDS) for words in groups]
    if len(set(labels)) < len(labels):
        labels = ["_".join(words) for words in groups]
    return dict(zip(labels, groups.values(), strict=True)) | ({"truth": true[0]} if true else {})


def choose_body(names: Collection[str], wanted: str | None, usual: Collection[str] = ()) -> str:
    """Return the wanted body, or else the only one. `usual` are those that count as a choice, if not all do."""
    if wanted is None:
        if len(offered := list(usual or names)) == 1:
            return offered[0]
        if not offered:
            raise InputError("it holds no positions. Export a rigid body's or a marker's position.")
        raise InputError(
            f"it holds several bodies: {listed(offered, 20)}. Choose one, as in --body {_quoted(offered[0])}."
        )
    for matches in (
        [name for name in names if name == wanted],
        [name for name in names if split_words(name) == split_words(wanted)],
        [name for name in names if wanted.casefold() in name.casefold().split(":")],
    ):
        if len(matches) == 1:
            return matches[0]
    raise InputError(f"--body {wanted!r} does not name one of its bodies, which are: {listed(names, 20)}.")


def _quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name
