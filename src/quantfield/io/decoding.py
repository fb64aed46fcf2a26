"""From the bytes of a text file to its characters."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress

from quantfield.errors import InputError, notify
from quantfield.io.options import OptionNeededError
from quantfield.wording import option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
# Unassigned or next to unused in Western text, and common as the first byte of a Japanese letter.
_NOT_WESTERN = re.compile("[\udc81\udc83\udc8d\udc8f\udc90\udc9d]")
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode by the user's word, a byte-order mark, UTF-8, or else as Western Windows text."""
    encoding = encoding or _marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except LookupError as error:
        raise InputError(
            f"{encoding!r} is not an encoding. Try utf-8, cp1252, cp1251 or gbk."
        ) from error
    except UnicodeError as error:
        raise OptionNeededError(
            f"it is not valid {encoding} text. Name its encoding with {option('encoding')}.",
            "encoding",
        ) from error
    start = text[:4096]
    if len(_CONTROL.findall(start)) > max(4, len(start) // 20):
        raise InputError("it is not a text table. Save it as CSV, Excel, Parquet or GeoPackage.")
    if not text.isascii() and _ESCAPED_BYTE.search(text):
        text = _western(text, raw)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\x00", "")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # In unmarked UTF-16, every other byte of the digits and separators is zero.
    even, odd = raw[:1000:2], raw[1:1000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _western(text: str, raw: bytes) -> str:
    """Read the bytes that are not UTF-8 as cp1252, if they stand as accents do: among letters."""
    runs = doubtful = 0
    first_doubt = None
    for run in _NOT_ASCII.finditer(text):
        if not _ESCAPED_BYTE.search(run[0]):
            continue
        runs += 1
        around = text[max(0, run.start() - 1) : run.start()] + text[run.end() : run.end() + 1]
        in_word = len(run[0]) == 2 and any(letter.isalpha() for letter in around)
        if _NOT_WESTERN.search(run[0]) or not (len(run[0]) == 1 or in_word):
            doubtful += 1
            first_doubt = first_doubt or run
    if first_doubt and doubtful > runs / 10:
        line = text.count("\n", 0, first_doubt.start()) + 1
        raise OptionNeededError(
            f"line {line} is not UTF-8, and the file does not say which code page it uses. "
            f"Name it with {option('encoding')}: cp1251 for Cyrillic, cp1253 Greek, gbk Chinese, "
            "cp932 Japanese, cp949 Korean, cp1252 Western.",
            "encoding",
        )
    notify(
        "The file is not UTF-8, so it was read as Western Windows text (cp1252). "
        f"If letters look wrong, name its code page with {option('encoding')}."
    )
    with suppress(UnicodeError):
        if not re.search("[\xa0-\ud7ff]", text):
            return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252")
    return text.translate(_AS_CP1252)
