"""Bytes to text."""

import codecs
import re

from uwbtrack.errors import InputError

FALLBACK_ENCODING = "cp1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess."""
    known = _marked_encoding(content) or encoding
    guessed = False
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding {known!r}. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeError:
        if known:
            raise InputError(f"the text is not valid {known}. Save it as UTF-8.") from None
        # Text in a code page has next to no valid UTF-8 sequences, so with some this is UTF-8 with a stray byte.
        text, guessed = content.decode(errors="replace"), True
        if len(re.findall("[^\0-\x7f\ufffd]", text)) <= 2 * text.count("\ufffd"):
            text = content.decode(FALLBACK_ENCODING, errors="replace")
    if "\0" in text and re.search("[\x01-\x08\x1a]", text[:4096].rstrip("\x1a")):
        raise InputError("this is not a text file. Save it as CSV, JSON or xlsx.")
    # Fixed-width exports and crashes leave NULs, DOS leaves Ctrl-Z, and joined files keep their marks.
    return text.replace("\0", "").rstrip("\x1a").replace("\ufeff", ""), guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows itself: every other byte of digits and commas is zero.
    for encoding, high_bytes in ("utf-16-le", content[1:400:2]), ("utf-16-be", content[0:400:2]):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return None
