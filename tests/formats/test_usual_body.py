"""The compiled reader must agree with the general one wherever it answers at all."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uwbtrack.formats import body, usual_body
from uwbtrack.formats.usual_body import decode_plain

NUMBERS = ["0", "-0", "-0.0", "7", "0.1", "1e3", "-2.5E-7", "1E+2", "0.30000000000000004", "0.000000000000000000001"]
NUMBERS += ["999999999.9999999", "9007199.254740993", "123456789.123456789012345678901234567890"]
NOT_USUAL = ["01", "1.", ".5", "-", "+1", "1e", "1e999", "1.5.2", "--1", "NaN", "null", '"1"', "[1]", "2e11", "1" * 30]


@pytest.fixture(autouse=True)
def _also_for_small_bodies(monkeypatch):
    monkeypatch.setattr(usual_body, "_WORTH_COMPILED", 0)


def assert_agrees(content, by_lines=False):
    if (fast := decode_plain(content, by_lines)) is None:
        return False
    values = list(map(json.loads, content.splitlines())) if by_lines else json.loads(content)
    general, rejected = body.to_columns(*body.check_values(values))
    assert (fast.tag.tolist(), rejected) == (general.tag.tolist(), {})
    for name in ("t_us", "x", "y", "z"):
        assert getattr(fast, name).tobytes() == getattr(general, name).tobytes()
    return True


def random_body(rng, by_lines):
    def number(size):
        value = rng.normal() * size
        return rng.choice([repr(value), f"{value:.{rng.integers(12)}f}", rng.choice(NUMBERS)])

    items, space = [], rng.choice(["", " ", "\t " if by_lines else "\r\n"])
    for _ in range(rng.integers(1, 6)):
        pairs = {"tag": rng.choice(['"a"', '"0042"', '"é 😀"', '"a}, {b"']), "t": number(2e9), "x": number(9)}
        pairs |= {"y": number(1e4)} | ({"z": number(1)} if rng.random() < 0.5 else {})
        items.append(
            "{" + ",".join(f'{space}"{k}"{space}:{space}{pairs[k]}' for k in rng.permutation(list(pairs))) + "}"
        )
    return ("\n".join(items) if by_lines else f"[{space}{f',{space}'.join(items)}]{space}").encode()


@given(st.integers(0, 2**32), st.booleans())
def test_usual_bodies_are_read_to_the_bit_and_damaged_ones_are_never_misread(seed, by_lines):
    rng = np.random.default_rng(seed)
    content = random_body(rng, by_lines)
    assert assert_agrees(content, by_lines)
    for at in range(len(content)):
        other = bytes([rng.choice(list(b'{}[]",:.-e0 tz\\\0\xff\x7f'))])
        for rest in (b"", content[at + 1 :], other + content[at:], other + content[at + 1 :]):
            assert_agrees(content[:at] + rest, by_lines)


@pytest.mark.parametrize(
    "item",
    [f'"tag":"a","t":1,"x":{number},"y":2' for number in NOT_USUAL]
    + [f'"tag":{tag},"t":1,"x":1,"y":2' for tag in ('""', '" "', '"\\u0041"', "7", f'"{"a" * 129}"')]
    + ['"tag":"a","x":1,"y":2', '"tag":"a","t":1,"x":1,"x":2,"y":2', '"tag":"a","t":1,"x":1,"y":2,"unit":"mm"'],
)
def test_what_is_unusual_is_left_to_the_general_reader(item):
    assert decode_plain(f"[{{{item}}}]".encode(), False) is None


def test_more_tags_than_are_remembered_are_still_read_rightly(monkeypatch):
    monkeypatch.setattr(usual_body, "MAX_KNOWN_TAGS", 8)
    monkeypatch.setattr(usual_body, "_known_tags", (usual_body._KnownTags(), usual_body._KnownTags()))
    for first in range(0, 60, 2):
        tags = [f"tag-{number}" for number in range(first, first + 5)]
        content = json.dumps([{"tag": tag, "t": 1, "x": 2, "y": 3} for tag in tags]).encode()
        assert body.decode_body(content, "application/json").readings.tag.tolist() == tags
