"""Results on stdout and remarks on stderr, with no control character from a user's file."""

import sys
from collections.abc import Iterable, Sequence

import typer

from sps_common.files.text import printable
from sps_common.files.wording import aligned


def echo(text: str, err: bool = False) -> None:
    typer.echo(printable(text), err=err)


def _one_line(text: str) -> str:
    """A line break in a user's text must not pass for a row of its own."""
    return printable(text).replace("\n", "\\n")


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Print each text after its label, in two columns."""
    for label, text in rows:
        echo(f"{label:<11} {_one_line(text)}".rstrip())


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in columns as wide as their texts."""
    rows = [[_one_line(cell) for cell in row] for row in rows]
    echo("\n".join(aligned(rows, "<" * len(rows[0]))))


def print_json(result: object) -> None:
    """Print a struct, or plain values, as the command's one JSON object."""
    import msgspec

    typer.echo(msgspec.json.encode(result).decode())


def print_result(as_json: bool, result: object, text: str) -> None:
    """Print a command's result as JSON, or else the text that tells it."""
    return print_json(result) if as_json else echo(text)


class Remarks:
    """A printer of remarks on stderr, which leaves out a repeat of the remark before."""

    def __init__(self) -> None:
        self._last = ""

    def __call__(self, text: str) -> None:
        if text != self._last:
            self._last = text
            print(printable(text), file=sys.stderr, flush=True)
