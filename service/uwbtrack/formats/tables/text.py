"""Bytes to text."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from uwbtrack.errors import InputError

FALLBACK_ENCODING = "cp1252"

_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_BLOCK = 1 << 20
_LONGEST_LINE = 1 << 25
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Encoding(NamedTuple):
    name: str
    guessed: bool


def find_encoding(file: BinaryIO, given: str | None = None) -> Encoding:
    """Go through the whole file, so that a fault in its last line is known before any of it is used."""
    file.seek(0)
    known = _marked_encoding(file.read(400)) or given
    try:
        for _ in _decoded(file, known or "utf-8", "strict"):
            pass
        return Encoding(known or "utf-8", False)
    except LookupError:
        raise InputError(f"there is no encoding {known!r}. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeError:
        if known:
            raise InputError(f"the text is not valid {known}. Save it as UTF-8.") from None
    # Text in a code page has next to no valid UTF-8 sequences, so with some this is UTF-8 with a stray byte.
    blocks = (block for block in _decoded(file, "utf-8", "replace") if not block.isascii())
    lead = sum(len(re.findall("[^\0-\x7f\ufffd]", block)) - 2 * block.count("\ufffd") for block in blocks)
    return Encoding("utf-8" if lead > 0 else FALLBACK_ENCODING, True)


def text_blocks(file: BinaryIO, encoding: Encoding) -> Iterator[str]:
    """Yield the text in stretches of whole lines."""
    for number, text in enumerate(_decoded(file, encoding.name, "replace")):
        if not number and "\0" in text and re.search("[\x01-\x08\x1a]", text[:4096].rstrip("\x1a")):
            raise InputError("this is not a text file. Save it as CSV, JSON or xlsx.")
        # Fixed-width exports and crashes leave NULs, DOS leaves Ctrl-Z, and joined files keep their marks.
        text = text.replace("\0", "").rstrip("\x1a").replace("\ufeff", "")
        yield _TERMINAL_COLOUR.sub("", text) if "\x1b" in text else text


def decode_text(content: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess."""
    encoding = find_encoding(file := io.BytesIO(content))
    return "".join(text_blocks(file, encoding)), encoding.guessed


def _decoded(file: BinaryIO, encoding: str, errors: str) -> Iterator[str]:
    file.seek(0)
    stream = io.TextIOWrapper(file, encoding, errors, newline="")
    try:
        while block := stream.read(_BLOCK):
            yield block + stream.readline(_LONGEST_LINE)
    finally:
        if not file.closed:
            stream.detach()


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows itself: every other byte of digits and commas is zero.
    for encoding, high_bytes in ("utf-16-le", content[1:400:2]), ("utf-16-be", content[0:400:2]):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return None
