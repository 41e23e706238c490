"""Columns that plans and exposure lists have in common, to and from text."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Floats, Ints
from sps_common.files.tables import Table
from sps_common.files.text import replacing

# A group's last targets may be listed just past the pole.
_MAX_LAT_DEG = 95
# An id is written back unquoted, so it must be nothing a CSV reader or spreadsheet acts on.
_OBS_ID = re.compile(r"(?:\w[\w.:/+-]{0,63})?", re.ASCII)


def read_angles(table: Table, lon: str, lat: str, pa: str) -> tuple[Floats, Floats, Floats]:
    return (
        table.numbers(lon, -720, 720),
        table.numbers(lat, -_MAX_LAT_DEG, _MAX_LAT_DEG),
        table.numbers(pa, -720, 720),
    )


def read_obs_ids(table: Table, name: str) -> NDArray[np.str_]:
    ids = table.texts(name)
    bad = np.array([match is None for match in map(_OBS_ID.fullmatch, ids)], bool)
    table.refuse(bad, name, "is not an exposure id such as 2025W22_2B_0321_3")
    return np.array(ids, np.str_)


def number_texts(values: Floats | Ints, decimals: int | None = None) -> list[str]:
    """The shortest text that reads back as each number; JSON encoding is the quickest way."""
    if decimals is not None:
        values = np.round(np.asarray(values, float), decimals) + 0.0
    return msgspec.json.encode(values.tolist())[1:-1].decode().split(",") if len(values) else []


def write_columns(path: Path | str, batches: Iterable[Mapping[str, Sequence[str]]]) -> None:
    """Write batches of named columns as one CSV file. No cell may need quoting."""
    with replacing(path) as file:
        for index, columns in enumerate(batches):
            if index == 0:
                file.write(",".join(columns) + "\n")
            file.write("\n".join([*map(",".join, zip(*columns.values(), strict=True)), ""]))
