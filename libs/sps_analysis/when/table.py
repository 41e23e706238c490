"""An answer as tables: a row for each source, target or exposure, and band; or for each source."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sps_analysis.export.tables import TABLE_FORMATS, table_format, write_astropy_table
from sps_analysis.when.answer import EXPECTED_COLUMNS, Answer, Column
from sps_analysis.when.per_source import PerSource, next_visits
from sps_analysis.when.sightings import pixels
from sps_analysis.when.summary import missing_channels
from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import ecliptic_to_icrf
from sps_common.astro.earth import tt_minus_utc_s
from sps_common.astro.timescale import DAY_S
from sps_common.files.columns import number_texts, text_cell
from sps_common.files.text import replacing
from sps_common.files.wording import ranges

if TYPE_CHECKING:
    from astropy.table import Table  # slow to import

Columns = dict[str, Column]

FORMATS = TABLE_FORMATS
_BATCH = 20_000  # rows at a time, few enough to stay in the processor's cache
_PER_UM = 10_000
_J2000_MJD = 51_544.5
# Each column's UCD, meaning and unit.
_ABOUT: dict[str, tuple[str, str, str | None]] = {
    "name": ("meta.id;meta.main", "The source", None),
    "obs_id": ("meta.id;obs", "The exposure", None),
    "start_utc": ("time.start", "Start of the exposure, or first day of the target's season", None),
    "end_utc": ("time.end", "Last day of the target's season", None),
    "again_start_utc": ("time.start", "First day of a second season", None),
    "again_end_utc": ("time.end", "Last day of a second season", None),
    "origin": ("meta.code", "Flown, planned or forecast", None),
    "status": ("meta.code.status", "Good, saa, glitch, or pending for a target to come", None),
    "kind": ("meta.code.class", "The observing program", None),
    "survey": ("meta.id", "The survey", None),
    "target": ("meta.id;obs.field", "The target's number", None),
    "band": ("instr.bandpass", "The band, from 1 to 6", None),
    "channel": ("em.bin", "The channel, from 1; 0 in a detector's margin", None),
    "wavelength_um": ("em.wl", "Wavelength at the source, to half a channel", "um"),
    "approx_x_pixel": ("pos.cartesian.x;instr.det", "Approximate column, from 0", "pix"),
    "approx_y_pixel": ("pos.cartesian.y;instr.det", "Approximate row, from 0", "pix"),
    "early_utc": ("time.start", "First day of the interval for the likely date", None),
    "likely_utc": ("time.epoch", "The likely date", None),
    "late_utc": ("time.end", "Last day of the interval for the likely date", None),
    "mjd": ("time.epoch", "Start of the exposure, or noon of a target's likely date", "d"),
    "ra_deg": ("pos.eq.ra;meta.main", "ICRS right ascension of the source", "deg"),
    "dec_deg": ("pos.eq.dec;meta.main", "ICRS declination of the source", "deg"),
    "next_utc": ("time.epoch", "Likely date of the next visit", None),
    "next_early_utc": ("time.start", "First day of that date's interval", None),
    "next_late_utc": ("time.end", "Last day of that date's interval", None),
    "next_mjd": ("time.epoch", "The next visit", "d"),
    "next_survey": ("meta.id", "The survey or program of the next visit", None),
    "next_origin": ("meta.code", "Whether the next visit is flown, planned or forecast", None),
    "visits": ("meta.number;obs", "Good exposures and likely targets in the span", None),
    "visits_to_come": ("meta.number;obs", "Those from the next visit on", None),
    "channels_so_far": ("meta.number;em.bin", "Channels seen before the next visit", None),
    "channels": ("meta.number;em.bin", "Channels of all the visits", None),
    "deep_field": ("meta.id;obs.field", "The deep field that holds the source, if any", None),
    "deep_exposures": ("meta.number;obs", "Rough number of deep exposures in the span", None),
    "missing": ("meta.number;em.bin", "Number of missing channels", None),
}


def check_table_name(path: Path) -> None:
    table_format(path)


def row_columns(answer: Answer) -> Columns:
    """The columns of the full table. Text is held as objects, which repeat at little cost."""
    seen, place = answer.seen, _place_rows(answer)
    return {
        "name": np.array(answer.names, object)[seen.source],
        **{name: column[seen.attitude] for name, column in _first_columns(answer).items()},
        "band": seen.band.astype(np.int16),
        "channel": answer.channels(seen),
        "wavelength_um": seen.wavelength_um.astype(float).round(4),
        **dict(zip(("approx_x_pixel", "approx_y_pixel"), _pixels(answer), strict=True)),
        **{name: column[seen.attitude] for name, column in _date_columns(answer).items()},
        **{name: column[place] for name, column in _ra_dec(answer.asked.directions).items()},
        **{name: column[seen.source] for name, column in _own_columns(answer).items()},
    }


def source_columns(answer: Answer, found: PerSource) -> Columns:
    """The columns with a row for each source. A moving one is where it is next seen."""
    texts, next_s = next_visits(answer, found.next)
    directions = answer.asked.directions
    if answer.asked.moves:
        directions = np.append(directions, np.full((1, 3), np.nan), axis=0)[found.next]
    return {
        "name": np.array(answer.names, object),
        **_ra_dec(directions),
        "next_utc": texts.pop("likely_utc"),
        "next_mjd": _mjd(next_s),
        **{f"next_{name}": column for name, column in texts.items()},
        **dict(list(found._asdict().items())[1:]),
        **_own_columns(answer),
    }


def missing_columns(answer: Answer) -> Columns:
    """The channels that each source lacks in each survey or program, as ranges."""
    rows = [(name, n, len(one), ranges(one)) for name, n, one in missing_channels(answer)]
    columns = np.array(rows, object).reshape(-1, 4).T
    found = dict(zip(("name", "survey", "missing", "channels"), columns, strict=True))
    return found | {"missing": columns[2].astype(int)}


def described_table(parts: Sequence[Columns], answer: Answer, for_file: bool = False) -> "Table":
    """These parts' rows as one table, with units and UCDs. It empties the parts as it goes."""
    from astropy.table import Table

    from sps_analysis.export.table_columns import described

    table = Table(meta={"notes": list(answer.notes)})
    units = {_own_name(name, answer): unit for name, unit in answer.asked.units.items()}
    for name in list(parts[0]):
        pieces = [one.pop(name) for one in parts]
        is_masked = any(map(np.ma.isMaskedArray, pieces))
        values = (np.ma if is_masked else np).concatenate(pieces)
        values = values.astype(str) if values.dtype == object and not for_file else values
        column = described(values, *_ABOUT.get(name, ("", "", units.get(name))))
        if name not in _ABOUT:
            column.meta = {"as_given": True}
        elif name == "channels" and "missing" in table.colnames:
            column.meta, column.description = {"ucd": "em.bin"}, "The missing channels"
        table.add_column(column, name=name, copy=False)
    return table


def astropy_table(answer: Answer, for_file: bool = False) -> "Table":
    """`meta["missing"]` has the channels that each source lacks, by survey or program."""
    table = described_table([row_columns(answer)], answer, for_file)
    if not for_file:
        table.meta["missing"] = missing_by_name(answer)
    return table


def missing_by_name(answer: Answer) -> dict[str, dict[str, list[int]]]:
    missing: dict[str, dict[str, list[int]]] = {}
    for name, group, channels in missing_channels(answer):
        missing.setdefault(name, {})[group] = channels
    return missing


def write_table(path: Path, answer: Answer) -> None:
    if table_format(path) != "csv":
        return write_astropy_table(path, astropy_table(answer, for_file=True))
    with replacing(path) as file:
        return file.writelines(csv_texts(answer, with_header=True))


def write_missing(path: Path, answer: Answer) -> None:
    """A table of the channels that each source lacks, as ranges."""
    write_astropy_table(path, described_table([missing_columns(answer)], answer, True))


def csv_texts(answer: Answer, with_header: bool) -> Iterator[str]:
    """Rows repeat a few pieces of text millions of times, so each piece is made only once."""
    if with_header:
        empty = answer.only(np.zeros(len(answer.group), bool))
        yield ",".join(map(text_cell, row_columns(empty))) + "\n"
    if not len(answer.seen.source):
        return
    ends = _own_texts(_own_columns(answer), len(answer.names))
    if not answer.asked.moves:
        ends = np.array(_row_texts(_ra_dec(answer.asked.directions)), object) + ends
    for source, middles in _middles(answer):
        name, end = (text_cell(answer.names[source]) + ",").encode(), ends[source].encode()
        yield (name + middles[:-1].replace(b"\n", end + name) + end).decode()


def _middles(answer: Answer) -> Iterator[tuple[int, bytes]]:
    """Lines of CSV for one source at a time, without the cells that all its rows have alike.

    They are put together from arrays of padded bytes, which is far quicker than from strings.
    """
    if "csv" not in answer.made:
        answer.made["csv"] = _pieces(_first_columns(answer)), _pieces(_date_columns(answer))
    (about, dates), width = answer.made["csv"], answer.band_channels
    texts = [f"{b},{n and (b - 1) * width + n}," for b, n in np.ndindex(7, width + 1)]
    bands = np.array(texts, np.bytes_).reshape(7, -1)
    steps = np.rint(answer.seen.wavelength_um.astype(float) * _PER_UM).astype(np.int32)
    wavelengths = np.zeros(steps.max() + 1, f"S{len(f'{steps.max() / _PER_UM:.4f},')}")
    used = np.flatnonzero(np.bincount(steps))
    wavelengths[used] = [f"{step / _PER_UM:.4f}," for step in used.tolist()]
    x, y = _pixels(answer)
    numbers = _pieces({"pixel": np.arange(max(x.max(), y.max()) + 1)})
    places = _pieces(_ra_dec(answer.asked.directions), "") if answer.asked.moves else None
    for start in range(0, len(steps), _BATCH):
        seen = answer.seen.take(rows := slice(start, start + _BATCH))
        pieces = [
            about.take(seen.attitude), bands[seen.band, seen.channel],
            wavelengths.take(steps[rows]), numbers.take(x[rows]), numbers.take(y[rows]),
            dates.take(seen.attitude), *([] if places is None else [places.take(seen.attitude)]),
            np.full(len(seen.source), b"\n"),
        ]  # fmt: skip
        lines = np.concatenate([one[:, None].view(np.uint8) for one in pieces], axis=1)
        firsts = np.flatnonzero(np.diff(seen.source, prepend=-1)).tolist()
        for first, last in pairwise([*firsts, len(lines)]):
            yield int(seen.source[first]), lines[first:last].tobytes().replace(b"\0", b"")


def _pieces(columns: Columns, end: str = ",") -> Column:
    """Each row of our own columns as CSV, in bytes that are padded with zeros."""
    return np.array([(text + end).encode() for text in _row_texts(columns)], np.bytes_)


def _row_texts(columns: Columns) -> list[str]:
    cells = (
        one.tolist() if one.dtype == object else [n.replace("null", "") for n in number_texts(one)]
        for one in map(np.ma.getdata, columns.values())
    )
    return list(map(",".join, zip(*cells, strict=True)))


def _own_texts(columns: Mapping[str, Any], count: int) -> Column:
    """The end of each source's CSV rows."""
    cells = [[""] * count]
    if columns:
        from astropy.table import Table

        from sps_analysis.export.table_columns import columns_of

        cells += [one.texts(slice(None), text_cell) for one in columns_of(Table(dict(columns)))]
    return np.array([",".join(row) + "\n" for row in zip(*cells, strict=True)], object)


def _first_columns(answer: Answer) -> Columns:
    return {name: one for name, one in answer.about.items() if name not in EXPECTED_COLUMNS}


def _date_columns(answer: Answer) -> Columns:
    times_s = np.where(answer.is_target, answer.visits.times_s[:, 1], answer.spans_s[:, 0])
    return {name: answer.about[name] for name in EXPECTED_COLUMNS} | {"mjd": _mjd(times_s)}


def _own_columns(answer: Answer) -> Columns:
    return {_own_name(name, answer): column for name, column in answer.asked.columns.items()}


def _own_name(name: str, answer: Answer) -> str:
    """A heading that one of ours has too, in any case, gets a prefix."""
    taken = {*_ABOUT, *(one.casefold() for one in answer.asked.columns if one != name)}
    while name.casefold() in _ABOUT or (name.startswith("source_") and name.casefold() in taken):
        name = f"source_{name}"
    return name


def _place_rows(answer: Answer) -> Ints:
    return answer.seen.attitude if answer.asked.moves else answer.seen.source


def _pixels(answer: Answer) -> Ints:
    seen, place = answer.seen, _place_rows(answer)
    parts: list[Ints] = [np.zeros((2, 0), np.int32)]
    for rows in (slice(start, start + _BATCH) for start in range(0, len(place), _BATCH)):
        directions, quats = answer.asked.directions[place[rows]], answer.visits.quats
        parts.append(pixels(directions, quats[seen.attitude[rows]], seen.band[rows], answer.plane))
    return np.concatenate(parts, axis=1)


def _ra_dec(directions: Floats) -> Columns:
    x, y, z = ecliptic_to_icrf(directions).T
    ra_deg, dec_deg = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(7)
    return {"ra_deg": _masked((ra_deg % 360).round(7)), "dec_deg": _masked(dec_deg + 0.0)}


def _mjd(times_s: Floats) -> Column:
    days = (times_s - tt_minus_utc_s(np.nan_to_num(times_s))) / DAY_S
    return _masked((_J2000_MJD + days).round(8))


def _masked(values: Floats) -> Column:
    return np.ma.array(values, mask=np.isnan(values)) if np.isnan(values).any() else values
