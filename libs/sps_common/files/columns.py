"""Columns that plans and exposure lists have in common, to and from text."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Floats, Ints
from sps_common.errors import InputError
from sps_common.files.flags import DEEP_FIELD
from sps_common.files.tables import Table
from sps_common.files.text import replacing
from sps_common.model.config import Config
from sps_common.model.programs import SPECIAL, program_names

# A group's last targets may be listed just past the pole.
_MAX_LAT_DEG = 95
_MAX_PA_DEG = 36_000  # the mission lets it wind on past a whole turn
# An id is written back unquoted, so it must be nothing a CSV reader or spreadsheet acts on.
_OBS_ID = re.compile(r"(?:\w[\w.:/+-]{0,63})?", re.ASCII)
_WORD = re.compile(r"[A-Za-z0-9_]*")  # as most ids are, which can be checked all at once


def read_angles(table: Table, lon: str, lat: str, pa: str) -> tuple[Floats, Floats, Floats]:
    return (
        table.numbers(lon, -720, 720),
        table.numbers(lat, -_MAX_LAT_DEG, _MAX_LAT_DEG),
        table.numbers(pa, -_MAX_PA_DEG, _MAX_PA_DEG),
    )


def read_obs_ids(table: Table, name: str) -> NDArray[np.str_]:
    ids = table.texts(name)
    if max(map(len, ids), default=0) > 64 or not _WORD.fullmatch("".join(ids)):
        bad = np.array([match is None for match in map(_OBS_ID.fullmatch, ids)], bool)
        table.refuse(bad, name, "is not an exposure id such as 2025W22_2B_0321_3")
    return np.array(ids, np.str_)


def programs_in(table: Table, name: str, known: Sequence[str]) -> tuple[str, ...]:
    """The `known` programs, then any other deep field that a column names."""
    spelt = {re.sub(r"[\s-]+", "_", text.lower()) for text in set(table.texts(name))}
    return *known, *sorted(filter(DEEP_FIELD.fullmatch, spelt.difference(known)))


def check_programs(
    names: NDArray[np.str_], config: Config, source: str | None = None, lines: Ints | None = None
) -> None:
    """Raise `InputError` at the first of these programs that the config does not have."""
    if len(rows := np.flatnonzero(~np.isin(names, [*program_names(config), SPECIAL, ""]))):
        cause = f"the model has no field {names[rows[0]]}; give --config the file that adds it"
        raise InputError(cause, source, None if lines is None else int(lines[rows[0]]))


def number_texts(values: Floats | Ints, decimals: int | None = None) -> list[str]:
    """The shortest text that reads back as each number; JSON encoding is the quickest way."""
    if decimals is not None:
        values = np.round(np.asarray(values, float), decimals) + 0.0
    return msgspec.json.encode(values.tolist())[1:-1].decode().split(",") if len(values) else []


def write_columns(path: Path | str, batches: Iterable[Mapping[str, Sequence[str]]]) -> None:
    """Write batches of named columns as one CSV file. Cells are written as they are."""
    with replacing(path) as file:
        for index, columns in enumerate(batches):
            file.write(csv_text(columns, with_header=index == 0))


def csv_text(columns: Mapping[str, Sequence[str]], with_header: bool = True) -> str:
    rows = map(",".join, zip(*columns.values(), strict=True))
    return "\n".join([*[",".join(columns)] * with_header, *rows, ""])


def inert(text: str) -> str:
    """A user's text for a table. Some first characters would start a formula or a comment.

    >>> inert("=1+1"), inert("M31")
    ("'=1+1", 'M31')
    """
    return f"'{text}" if text.lstrip("'").startswith(("=", "+", "-", "@", "#")) else text


def text_cell(text: str) -> str:
    """A user's text as a CSV cell."""
    text = inert(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",#;|\s]', text) else text
