"""Column names as words, so that `Site_Longitude` and `siteLongitude (deg)` can be recognised."""

import re
from collections.abc import Collection, Iterable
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


def unglued(words: Iterable[str], known: Collection[str]) -> tuple[str, ...]:
    """The words, with any that is two known ones run together, as `LABQUAL` is, taken apart."""
    parts: list[str] = []
    for word in words:
        cuts = () if word in known else range(3, min(len(word) - 2, 20))
        pairs = ((word[:at], word[at:]) for at in cuts)
        parts += next((pair for pair in pairs if all(part in known for part in pair)), (word,))
    return tuple(parts)


def folded(text: object) -> str:
    """Text without its letter case and stray spaces."""
    return " ".join(str(text).split()).casefold()


def listed(values: list[str], most: int = 30) -> str:
    """Names or labels for a message, cut short if there are many."""
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(repr(value[:60]) for value in values[:most]) + rest
