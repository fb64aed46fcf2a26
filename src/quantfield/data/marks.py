"""How laboratories spell a result that is only a limit: in its cell, or in a column beside it."""

import re
from typing import NamedTuple

LEFT, OBSERVED, RIGHT = -1, 0, 1

DETECTION_LIMITS = ("lod", "dl", "mdl", "idl", "edl", "ld", "lld", "nwg", "ng")
_REPORTING = "loq lloq lor rl mrl rdl ql pql eql mql lq bg crql crdl"
REPORTING_LIMITS = tuple(_REPORTING.split())

_DOTTED = "|".join(r"\.?".join(word) + r"\.?" for word in DETECTION_LIMITS + REPORTING_LIMITS)
_LIMIT = rf"{_DOTTED}|(?:detection|reporting|quanti[a-z]+)(?: limit)?"
_NON_DETECT = (
    r"n[./ ]{0,2}d\.?|n\. ?n\.?|nn|b\.?d\.?(?:l\.?)?|b(?:ld|lq|ql|rl|mdl|lo[dq])|uj?"
    r"|(?:not|none?|no|un)[- ]?det(?:\.|ect(?:ed|able|s)?)"
    r"|nicht nachweisbar|non détecté|no detectado"
    rf"|(?:[<≤] ?|below (?:the )?|less than )(?:{_LIMIT})"
)
# The letters that qualify a detection: estimated, found in a blank, diluted and so on.
_DETECTED = r"[jbdeh*][jbdehn*+-]{0,2}"
# U, with any letters that say more about it, unless they spell a remark such as DUP.
_UNDETECTED = r"(?![bdhjm]u[a-ik-z]|up)[jbdhmq*]?u[a-z]?[jbdhmnq*+\d-]*"
_CELL = re.compile(
    rf"(?:(?P<word>{_NON_DETECT})(?:, |/| - )?|[je] )? ?(?:at |[@:=] ?)?(?P<open>[(\[] ?)?"
    rf"(?(word)(?:(?:{_LIMIT}) ?[=:]? ?)?)"
    r"(?P<sign>[<≤>≥＜＞]|&[lg]t;|less than|greater than|below |[lg]t )?=? ?"
    r"(?P<number>[-+−]?(?:\d[\d.,' ]*\d|\d\.?|[.,]\d+)(?:[ed][-+]?\d+)?)(?(open) ?[)\]])"
    rf" ?[(\[]?(?:(?P<after>{_NON_DETECT}|[jb*]*u[jbdhnx*+, -]*\d?|<)"
    rf"|(?P<code>{_DETECTED}))?[)\]]?",
    re.IGNORECASE,
)
_BARE = re.compile(rf"(?:{_NON_DETECT})\*?|[<≤]", re.IGNORECASE)
_A_LIMIT = r"(?:the )?(?:\w+ )?(?:detection|reporting|quanti|limit|range|calibration).*"
_BELOW = re.compile(
    rf"{_NON_DETECT}|<=?|≤|lt|less than|"
    rf"(?:(?:analyte|result|value|present) (?:is |was )?)?(?:not detected.*|below {_A_LIMIT})"
)
_ABOVE = re.compile(rf">=?|≥|gt|greater than|(?:present )?above {_A_LIMIT}")
_CODES = re.compile(r"[abcdehijmnpqrstuvxyz*+#^-]{1,3}")


class Marked(NamedTuple):
    """A cell's side, and its number as written: "" for a word such as `BDL`."""

    side: int
    number: str
    has_sign: bool = False


def read_cell(cell: str) -> Marked | None:
    """A cell such as `<1`, `ND (1)`, `15 U`, `12 J` or `BDL`; None for any other."""
    if len(cell) > 60:
        return None
    cell = " ".join(cell.split())
    if _BARE.fullmatch(cell):
        return Marked(LEFT, "")
    match = _CELL.fullmatch(cell)
    if match is None:
        return None
    sign, is_below = (match["sign"] or "").lower().strip(), bool(match["word"] or match["after"])
    has_sign = sign not in ("", "lt", "gt", "below")  # `GT 3` may well be a site.
    if sign in (">", "≥", "＞", "&gt;", "gt", "greater than"):
        return None if is_below else Marked(RIGHT, match["number"], has_sign)
    if sign or is_below:
        return Marked(LEFT, match["number"], has_sign)
    return Marked(OBSERVED, match["number"]) if match["code"] or cell[0].isalpha() else None


def read_qualifier(cell: str) -> int | None:
    """The side that a qualifier such as `U`, `J`, `<` or `Not Detected` gives; None if unknown."""
    # A code may be followed by its meaning, as in `U (not detected)`.
    text = re.sub(r"^(\w{1,2}) ?(?:\(|[-=:] ).{6,}", r"\1", " ".join(cell.casefold().split()))
    if _BELOW.fullmatch(text):
        return LEFT
    if _ABOVE.fullmatch(text):
        return RIGHT
    if text in ("", "=", "detect", "detected", "estimated", "observed", "none", "ok"):
        return OBSERVED
    codes = [code for code in re.split(r"[\s,;/]+", text) if code]
    if any(len(code.rstrip("0123456789")) > 3 for code in codes):
        return None
    if any(code in ("nd", "<") or re.fullmatch(_UNDETECTED, code) for code in codes):
        return LEFT
    return OBSERVED if all(_CODES.fullmatch(code.rstrip("0123456789")) for code in codes) else None
