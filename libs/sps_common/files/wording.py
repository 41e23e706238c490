"""Small pieces of the text that the commands print."""

from collections.abc import Sequence
from itertools import groupby


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def to_second(utc: str) -> str:
    return f"{utc[:19]}Z"


def aligned(rows: Sequence[Sequence[str]], align: str) -> list[str]:
    """Rows as lines of columns. `align` has a `<` or `>` for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map("{:{}{}}".format, row, align, widths)).rstrip() for row in rows]


def ranges(numbers: Sequence[int]) -> str:
    """Rising numbers, with each run as its ends.

    >>> ranges([1, 2, 3, 7])
    '1–3, 7'
    """
    runs = (
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0])
    )
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
