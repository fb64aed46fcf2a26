"""The rows that a fold's messages name, counted in the user's table and not in the fold's."""

import re

from quantfield.arrays import Integers

# As `table.name_rows` writes them: "row 3", "rows 3, 8 and 9", or "rows 3, 8 and 1,200 more".
_NAMED_ROWS = re.compile(r"\brow \d+|\brows \d+(, \d+)*( and \d+(?![\d,]* more))?")


def renumbered(text: str, positions: Integers) -> str:
    """A message about a part of a table, whose rows stood at `positions` in the whole."""

    def in_whole(number: re.Match[str]) -> str:
        row = int(number[0]) - 1
        return str(positions[row] + 1) if 0 <= row < len(positions) else number[0]

    return _NAMED_ROWS.sub(lambda named: re.sub(r"\d+", in_whole, named[0]), text)
