"""The names of outputs in which {} stands for a value from the user's table."""

from __future__ import annotations

import itertools
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from quantfield.errors import InputError
from quantfield.io.atomic import write_failure

SLOT = "{}"

_LONGEST = 100
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def check_templates(templates: Sequence[str], parts: int) -> None:
    """Refuse a name that cannot tell apart outputs with this many values each."""
    for template in templates:
        if SLOT not in template:
            path = Path("out.csv" if template == "-" else template)
            example = path.parent / f"{path.stem}_{SLOT}{path.suffix}"
            raise InputError(
                f"There is an output for each group or response, and {template} names only one. "
                f"Put {SLOT} in the name, as in {example}."
            )
        if 1 < template.count(SLOT) < parts or template.count(SLOT) > parts > 1:
            raise InputError(f"Give {template} one {SLOT} for all {parts} values, or one for each.")


def fill(templates: Sequence[str], labels: Sequence[Sequence[str]]) -> list[list[str]]:
    """For each label, a path from each template. No two are one file, in any letter case."""
    taken: set[str] = set()
    paths: dict[int, list[str]] = {}
    words = [[_safe(value) for value in label] for label in labels]
    # A value that is safe as it stands has the first claim on its name.
    for at in sorted(range(len(labels)), key=lambda at: words[at] != list(labels[at])):
        *others, last = words[at]
        for number in itertools.count(1):
            values = [*others, last if number == 1 else f"{last}_{number}"]
            paths[at] = [_filled(template, values) for template in templates]
            if taken.isdisjoint(keys := {os.path.realpath(path).casefold() for path in paths[at]}):
                break
            if number > len(labels) * len(templates):
                raise InputError(f"{' and '.join(templates)} cannot tell the outputs apart.")
        taken |= keys
    return [paths[at] for at in range(len(labels))]


@contextmanager
def folders_for(paths: Sequence[str]) -> Iterator[None]:
    """Make the folders that outputs need, and remove again those that stay empty."""
    made = []
    try:
        for path in paths:
            for folder in reversed(Path(path).expanduser().parents):
                if not folder.exists():
                    try:
                        folder.mkdir()
                    except OSError as error:
                        raise write_failure(path, error) from error
                    made.append(folder)
        yield
    finally:
        for folder in reversed(made):
            with suppress(OSError):
                folder.rmdir()


def _filled(template: str, values: Sequence[str]) -> str:
    first, *rest = template.split(SLOT)
    values = values if len(values) == len(rest) else ["_".join(values)] * len(rest)
    return first + "".join(value + text for value, text in zip(values, rest, strict=True))


def _safe(value: str) -> str:
    """A value as part of one file's name, on any system."""
    text = unicodedata.normalize("NFC", value)
    text = re.sub(r"""[/\\:*?"<>|]""", "_", "".join(c if c.isprintable() else "_" for c in text))
    text = text.encode()[:_LONGEST].decode(errors="ignore")
    text = re.sub(r"^[.~ -](?!\d)|^[.~]|[. ]$|(?<=\.)\.|\.(?=\.)", "_", text)
    return f"_{text}" if not text or _RESERVED.fullmatch(text) else text
