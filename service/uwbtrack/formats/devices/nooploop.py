"""The binary frames of Nooploop's LinkTrack: tag frame 0 and node frame 3."""

import re
from typing import NamedTuple

from uwbtrack.formats.devices.ubisense import Counter
from uwbtrack.formats.items import RangeSet

# Node frames 0 to 6 state their length. The second byte is a control character, so text has no such pair.
FRAME_START = re.compile(rb"\x55(?:[\x01-\x08]|\Z)")
SYSTEM_TIME = Counter(cell=0, tick=1e-3, modulus=2**32)
OTHER_FRAME = "another Nooploop frame; set the protocol to Tag_Frame0 or Node_Frame3"

_TAG_FRAME, _NODE_FRAME = 1, 5
_TAG_FRAME_LENGTH, _LONGEST_FRAME = 128, 2048
_BLOCKS_AT, _BLOCK = 21, 7
_ANCHOR, _TAG, _LAST_ROLE = 1, 2, 7


class Frame(NamedTuple):
    """`node` is the role and the id of the device, whose counter gave `ticks`."""

    node: bytes
    ticks: int
    sets: list[RangeSet]


def frame_length(data: bytes) -> int:
    """Return how many bytes the frame that `data` begins with needs, or 0 if it cannot be one."""
    if len(data) < 5:
        return 5
    if data[1] == _TAG_FRAME:
        return _TAG_FRAME_LENGTH if data[3] <= _LAST_ROLE else 0
    length = _number(data, 2, 2)
    is_whole_blocks = data[1] != _NODE_FRAME or (length > _BLOCKS_AT and (length - _BLOCKS_AT - 1) % _BLOCK == 0)
    return length if 5 < length <= _LONGEST_FRAME and data[4] <= _LAST_ROLE and is_whole_blocks else 0


def decode_frame(frame: bytes) -> Frame | str | None:
    """Return None if it is damaged, or the reason if it is sound and of no use."""
    # One in 256 frames that were cut short passes the checksum, but it holds the start of the next.
    if sum(frame[:-1]) & 0xFF != frame[-1] or frame[:4] in frame[1:]:
        return None
    if frame[1] == _TAG_FRAME:
        ranges = {str(anchor): metres for anchor in range(8) if (metres := _metres(frame, 22 + 3 * anchor))}
        return Frame(bytes([frame[3], frame[2]]), _number(frame, 112, 4), [RangeSet(str(frame[2]), ranges)])
    if frame[1] != _NODE_FRAME:
        return OTHER_FRAME
    if len(frame) != _BLOCKS_AT + _BLOCK * frame[20] + 1:
        return None
    blocks = [
        (frame[at], str(frame[at + 1]), _metres(frame, at + 2)) for at in range(_BLOCKS_AT, len(frame) - 1, _BLOCK)
    ]
    own = str(frame[5])
    if frame[4] == _ANCHOR:
        sets = [RangeSet(peer, {own: metres}) for role, peer, metres in blocks if role == _TAG and metres]
    else:
        sets = [RangeSet(own, {peer: metres for role, peer, metres in blocks if role == _ANCHOR and metres})]
    return Frame(frame[4:6], _number(frame, 10, 4), sets or [RangeSet(own, {})])


def _number(data: bytes, at: int, size: int) -> int:
    return int.from_bytes(data[at : at + size], "little")


def _metres(data: bytes, at: int) -> float:
    return int.from_bytes(data[at : at + 3], "little", signed=True) / 1000
