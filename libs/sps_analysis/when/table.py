"""An answer as a table: one row for each source, target or exposure, and band."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sps_analysis.when.answer import Answer, Column
from sps_analysis.when.summary import missing_channels
from sps_common.errors import InputError
from sps_common.files.columns import inert, number_texts, text_cell, write_columns
from sps_common.files.text import replacing
from sps_common.files.wording import ranges

if TYPE_CHECKING:
    from astropy.table import Table  # slow to import

FORMATS = {".csv": "csv", ".ecsv": "ecsv", ".fits": "fits", ".vot": "votable", ".xml": "votable"}
_BATCH = 200_000
_PER_UM = 10_000


def check_table_name(path: Path) -> None:
    if path.suffix.lower() not in FORMATS and not (path.exists() and not path.is_file()):
        raise InputError(f"the name tells no format: end it with {', '.join(FORMATS)}", path)


def astropy_table(answer: Answer, for_file: bool = False) -> "Table":
    """`meta["missing"]` has the channels that each source lacks, by survey or program."""
    from astropy.table import Table

    def plain(column: Column) -> Column:
        if column.dtype != object:
            return column
        texts = column.astype(str)
        is_ascii = for_file and all(map(str.isascii, texts.tolist()))
        return np.strings.encode(texts, "ascii") if is_ascii else texts  # a quarter of the memory

    seen = answer.seen
    names = np.array(list(map(inert, answer.names)) if for_file else answer.names, object)
    table = Table(
        {
            "name": plain(names)[seen.source],
            **{name: plain(column)[seen.attitude] for name, column in answer.about.items()},
            "band": seen.band.astype(np.int16),
            "channel": answer.channels(seen),
            "wavelength_um": seen.wavelength_um.astype(float).round(4),
        },
        copy=False,
    )
    table["wavelength_um"].unit = "um"
    if not for_file:
        missing: dict[str, dict[str, list[int]]] = {name: {} for name in answer.names}
        for name, group, channels in missing_channels(answer):
            missing[name][group] = channels
        table.meta.update(missing=missing, notes=list(answer.notes))
    return table


def write_table(path: Path, answer: Answer) -> None:
    if (form := FORMATS.get(path.suffix.lower(), "csv")) == "csv":
        return _write_csv(path, answer)
    from sps_analysis.export.exposures import table_bytes

    with replacing(path) as file:
        file.buffer.write(table_bytes(astropy_table(answer, for_file=True), form))
    return None


def _write_csv(path: Path, answer: Answer) -> None:
    """Rows repeat a few pieces of text millions of times, so each piece is made only once."""
    cells = (
        one.tolist() if one.dtype == object else number_texts(one) for one in answer.about.values()
    )
    about = np.array([",".join(row) + "," for row in zip(*cells, strict=True)], object)
    names = np.array([text_cell(name) + "," for name in answer.names], object)
    width = answer.band_channels
    bands = np.empty((7, width + 1), object)
    for band, n in np.ndindex(bands.shape):
        bands[band, n] = f"{band},{n and (band - 1) * width + n},"
    steps = np.rint(answer.seen.wavelength_um.astype(float) * _PER_UM).astype(np.int32)
    wavelengths = np.empty(steps.max(initial=0) + 1, object)
    for step in np.flatnonzero(np.bincount(steps)).tolist():
        wavelengths[step] = f"{step / _PER_UM:.4f}\n"
    with replacing(path) as file:
        file.write(",".join(["name", *answer.about, "band", "channel", "wavelength_um"]) + "\n")
        for start in range(0, len(steps), _BATCH):
            rows = slice(start, start + _BATCH)
            seen = answer.seen.take(rows)
            pieces = (
                names[seen.source],
                about[seen.attitude],
                bands[seen.band, seen.channel],
                wavelengths[steps[rows]],
            )
            file.write("".join(np.stack(pieces, axis=1).ravel().tolist()))


def write_missing(path: Path, answer: Answer) -> None:
    """A CSV file of the channels that each source lacks, as ranges."""
    rows = list(missing_channels(answer))
    columns = {
        "name": [text_cell(name) for name, _, _ in rows],
        "survey": [group for _, group, _ in rows],
        "missing": [str(len(channels)) for _, _, channels in rows],
        "channels": [text_cell(ranges(channels)) for _, _, channels in rows],
    }
    write_columns(path, [columns])
