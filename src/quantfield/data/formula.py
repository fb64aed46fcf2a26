"""R-style formulas, parsed into a response and terms. No part of a formula is ever run as code.

formulaic expands the operators. It sees only placeholders, because it would evaluate calls as
Python; `expression` reads those.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from quantfield.errors import InputError
from quantfield.wording import option

MAX_LENGTH = 20_000
MAX_NESTING = 32
MAX_TERMS = 2_000

RESPONSE_TRANSFORMS = ("log", "log2", "log10", "log1p", "sqrt")

NAME = r"`[^`]+`|(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*"
QUOTED = r""""[^"]*"|'[^']*'"""
_TOKEN = re.compile(rf"{NAME}|{QUOTED}|%in%|\*\*|\d+|\S")
_TRANSFORMED = re.compile(rf"({'|'.join(RESPONSE_TRANSFORMS)})\s*\(\s*({NAME})\s*\)")
_OPERATORS = {"+", "-", "*", "/", ":", "^", "**", "(", ")", "%in%"}


class Formula(NamedTuple):
    """A parsed formula. Each term is a tuple of its factors' texts; () is the intercept.

    `groups` names the columns of the terms ``(1 | column)``.
    """

    response: str
    transform: str | None
    terms: tuple[tuple[str, ...], ...]
    groups: tuple[str, ...] = ()


def quote(name: str) -> str:
    """A column name as it must be written in a formula."""
    return name if re.fullmatch(NAME, name) else f"`{name}`"


def parse_formula(text: str, others: Sequence[str] = ()) -> Formula:
    """Parse ``response ~ terms``. A bare name means ``name ~ 1``, and ``.`` stands for `others`."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"The formula must be text such as 'zinc ~ sqrt(dist)', not {text!r}.")
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula is longer than the limit of {MAX_LENGTH:,} characters.")
    tildes = [token.start() for token in _TOKEN.finditer(text) if token[0] == "~"]
    if len(tildes) > 1:
        raise InputError(f"The formula {text!r} has more than one '~'.")
    left, right = (text[: tildes[0]], text[tildes[0] + 1 :]) if tildes else (text, "1")
    left = left.strip()
    if match := _TRANSFORMED.fullmatch(left):
        response, transform = match[2], match[1]
    elif re.fullmatch(NAME, left) or not tildes:
        response, transform = left, None
    elif len(separate_responses(text)) > 1:
        raise InputError(
            f"The formula has several responses, {left!r}. Fit one at a time, in a loop. The "
            "command line does that, with {} in the output's name for each."
        )
    else:
        raise InputError(
            f"The left side of the formula must be a column, or one of "
            f"{', '.join(RESPONSE_TRANSFORMS)} of a column, not {left!r}. "
            "Put backticks round a name with spaces or signs, as in `Zn (mg/kg)`."
        )
    right, groups = _without_groups(right)
    others = [name for name in others if name not in groups]
    return Formula(response.strip("`"), transform, _terms(right, others), groups)


def separate_responses(text: str) -> list[str]:
    """A formula for each response of ``zinc + log(lead) ~ dist`` or ``cbind(zinc, lead)``."""
    tilde = next((token.start() for token in _TOKEN.finditer(text) if token[0] == "~"), len(text))
    left, right = text[:tilde].strip(), text[tilde:] or "~ 1"
    bound = re.fullmatch(r"cbind\s*\((.*)\)", left)
    left, between = (bound[1], ",") if bound else (left, "+")
    cuts = [-1, *(token.start() for token in _TOKEN.finditer(left) if token[0] == between)]
    parts = [left[cut + 1 : end].strip() for cut, end in pairwise([*cuts, len(left)])]
    if len(parts) > 1 and all(_TRANSFORMED.fullmatch(p) or re.fullmatch(NAME, p) for p in parts):
        return [f"{part} {right}" for part in dict.fromkeys(parts)]
    return [text]


def _without_groups(text: str) -> tuple[str, tuple[str, ...]]:
    """A right-hand side less its terms ``(1 | column)``, and their columns."""
    tokens = list(_TOKEN.finditer(text))
    words = ["+", *(token[0] for token in tokens), "+"]
    kept, groups, start, depth = [], [], 0, 0
    for at, word in enumerate(words):
        depth += (word == "(") - (word == ")")
        if word != "|" or words[max(at - 3, 0) : at] != ["+", "(", "1"] or depth != 1:
            continue
        if re.fullmatch(NAME, words[at + 1]) and words[at + 2 : at + 4] in ([")", "+"], [")", "-"]):
            groups.append(words[at + 1].strip("`"))
            first = tokens[max(at - 4, 0)].start()  # With the plus sign before it, if there is one.
            kept.append(text[start:first])
            start = tokens[at + 1].end()
    rest = "".join([*kept, text[start:]])
    return (rest if rest.strip() or not groups else "1"), tuple(dict.fromkeys(groups))


def _pieces(text: str) -> Iterator[str]:
    """The operators, numbers, names and whole calls of a right-hand side."""
    tokens = list(_TOKEN.finditer(text))
    depth, call_start, call_depth = 0, None, 0
    for token, following in zip(tokens, [*tokens[1:], None], strict=True):
        depth += (token[0] == "(") - (token[0] == ")")
        if depth > MAX_NESTING:
            raise InputError(f"The formula is nested deeper than the limit of {MAX_NESTING}.")
        if depth < 0:
            break
        if call_start is not None:
            if depth == call_depth:
                yield text[call_start : token.end()]
                call_start = None
        elif re.fullmatch(NAME, token[0]) and following and following[0] == "(":
            call_start, call_depth = token.start(), depth
        else:
            yield token[0]
    if depth:
        raise InputError(f"The brackets of the formula do not match in {text.strip()!r}.")


def _terms(text: str, others: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    if text.strip() == "1":
        return ((),)
    if not text.strip():
        raise InputError("The formula has nothing after '~'. Write '~ 1' for no covariates.")
    factors: dict[str, str] = {}

    def placeholder(factor: str) -> str:
        factor = factor.strip("`") if re.fullmatch(NAME, factor) else factor
        return factors.setdefault(factor, f"f{len(factors)}")

    words = []
    columns: set[str] = set()
    for piece in _pieces(text):
        if piece == ".":
            words.append(f"({' + '.join(map(placeholder, others))})" if others else "1")
            columns.update(others)
        elif piece in _OPERATORS or piece.isdecimal():
            words.append(piece)
        elif re.match(NAME, piece):
            words.append(placeholder(piece))
            if re.fullmatch(NAME, piece):
                columns.add(piece.strip("`"))
        elif piece == "|":
            raise InputError(
                "A formula cannot hold nested groups or a group's own slopes. Kriging takes terms "
                "(1 | column), added with +, one for each level. The other models support one "
                "level of clustering, named outside the formula: give JointQR a "
                f"{option('dependence')}, or LinearQR and LocalQR a {option('cluster')}."
            )
        else:
            raise InputError(
                f"The formula cannot hold {piece!r} here. Put arithmetic inside I(...), and "
                "backticks round a name with spaces or signs."
            )
    texts = {word: quote(name) if name in columns else name for name, word in factors.items()}
    expanded = " ".join(_without_nesting(words))
    return tuple(tuple(texts[word] for word in term) for term in _expand(expanded, text))


def _without_nesting(words: list[str]) -> list[str]:
    """In R, ``a %in% (b + c)`` is ``a:b:c``. formulaic would add the outer terms too."""
    while "%in%" in words:
        start = end = words.index("%in%") + 1
        depth = 0
        while end < len(words) and (depth or words[end] not in ("+", "-", "*", "/", ")", "%in%")):
            depth += (words[end] == "(") - (words[end] == ")")
            end += 1
        outer = dict.fromkeys(word for word in words[start:end] if word.startswith("f"))
        words = [*words[: start - 1], ":", " : ".join(outer), *words[end:]]
    return words


@lru_cache(maxsize=16)  # A fit reads its formula several times.
def _expand(placeholders: str, text: str) -> list[list[str]]:
    import formulaic
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    unreadable = InputError(
        f"The right side of the formula, {text.strip()!r}, cannot be read. Join terms with + - * : "
        "or ^, put arithmetic inside I(...), and backticks round a name with spaces."
    )
    try:
        if _term_bound(DefaultFormulaParser().get_ast(placeholders)) > 50 * MAX_TERMS:
            raise InputError(f"The formula expands to more than the limit of {MAX_TERMS:,} terms.")
        parsed: Any = formulaic.Formula(placeholders)
        terms = [[factor.expr for factor in term.factors] for term in parsed]
    except InputError:
        raise
    except (FormulaicError, RecursionError, TypeError, ValueError, StopIteration):
        raise unreadable from None
    if len(terms) > MAX_TERMS:
        raise InputError(f"The formula expands to more than the limit of {MAX_TERMS:,} terms.")
    terms = [[] if term == ["1"] else term for term in terms]
    if any(word.isdecimal() for term in terms for word in term):
        raise unreadable
    return terms


def _term_bound(node: Any) -> float:
    """How many terms expanding a syntax tree can visit, known before doing it."""
    total = 0.0
    while hasattr(node, "args") and node.operator.symbol in "+-":  # Long sums need no recursion.
        total += sum(_term_bound(argument) for argument in node.args[1:])
        node = node.args[0]
    if not hasattr(node, "args"):
        return total + 1
    sizes = [_term_bound(argument) for argument in node.args]
    if node.operator.symbol in ("^", "**"):
        power = float(getattr(node.args[1], "token", "inf"))
        return total + (math.inf if power > 16 else min(sizes[0], 1e9) ** power)
    return total + math.prod(sizes) + (0 if node.operator.symbol == ":" else sum(sizes))
