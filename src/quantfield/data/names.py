"""Column names as words, so that `Site_Longitude` and `siteLongitude (deg)` can be recognised."""

import re
from functools import lru_cache

_CASE_CHANGE = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z][a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})"
)
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """The runs of letters and of digits in a name, in lower case."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", _CASE_CHANGE.sub(" ", name).casefold()))


def bare_words(name: object) -> tuple[str, ...]:
    """The words of a name, less any remark in brackets, such as a unit."""
    return words_of(_BRACKETED.sub(" ", str(name)))


def folded(text: object) -> str:
    """Text without its letter case and stray spaces."""
    return " ".join(str(text).split()).casefold()


def listed(values: list[str], most: int = 30) -> str:
    """Names or labels for a message, cut short if there are many."""
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(repr(value[:60]) for value in values[:most]) + rest
