"""Small pieces of the text that the commands print."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def to_second(utc: str) -> str:
    return f"{utc[:19]}Z"


def aligned(rows: Sequence[Sequence[str]], align: str) -> list[str]:
    """Rows as lines of columns. `align` has a `<` or `>` for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map("{:{}{}}".format, row, align, widths)).rstrip() for row in rows]
