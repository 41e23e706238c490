"""Honours what a table states about its cells, or refuses it by name.

Afterwards times are in UTC and numbers are in their columns' own units. A position is in ecliptic
degrees if the layout has those. Otherwise it stays as stated, for `read_ra_dec`.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sps_common.errors import InputError
from sps_common.files.angles import ecliptic_angles, read_ra_dec
from sps_common.files.columns import number_texts
from sps_common.files.formats.headings import own_unit
from sps_common.files.formats.split_times import with_whole_times
from sps_common.files.formats.units import stated_size, with_unit_columns
from sps_common.files.positions.cells import column_degrees
from sps_common.files.positions.frame_words import ECLIPTIC, said_in
from sps_common.files.positions.frames import frames_of
from sps_common.files.positions.pairs import ROLE
from sps_common.files.positions.reading import check_other_pairs
from sps_common.files.tables import TIME_COLUMNS, Table, folded, unambiguous, words_in
from sps_common.files.text import quoted, warn
from sps_common.files.zones import in_utc

YES, NO = ("yes", "y", "true", "t", "x", "1"), ("no", "n", "false", "f", "0")
_NOT_IN_FORCE = re.compile(
    "cancel.*|delete.*|withdraw.*|retract.*|remove.*|reject.*|denied|declined|inactive|disabled"
    "|aborted|unscheduled|superseded|void"
)
# Columns of the mission's own formats, which have one frame, and the names that it may be given.
_FIXED_FRAMES = {
    "s_ra": ("icrs", "fk5"),
    "TargetLon": (ECLIPTIC, "geocentricmeanecliptic"),
}
_EARTHS_CENTRE = re.compile(r".*geocent.*|earth(?:399)?|(?:500)?(?:399)?|unknown")
_FAR_FROM_EARTH = re.compile(
    r".*(?:helio|bary|ssb).*|(?:500)?(?:0|10|[124-9]99|301)|(?:sun|moon|mars|venus|jupiter)\d*"
)
_SPENT = ("time zone", "time scale", "standing", "cancelled", "enabled")


def honoured(table: Table) -> Table:
    """The table with its layout's columns, and with those that qualify a position."""
    _check_in_force(table)
    _check_fixed_frame(table)
    _check_observer(table)
    table = with_unit_columns(with_whole_times(table))
    _mention_remarks(table)
    for name in list(table.columns):
        if name in TIME_COLUMNS:
            table = in_utc(table, name)
        elif (unit := own_unit(name)) and not ROLE.fullmatch(name):
            table = _in_unit(table, name, unit)
    if "lon_deg" in table.layout.required and "lon_deg" not in table:
        table = _in_ecliptic(table)
        kept = {*table.layout.required, *table.layout.optional}
    else:
        kept = set(table.columns).difference(_SPENT)
    stated = {
        name: words
        for name, words in table.stated.items()
        if name in kept and (ROLE.fullmatch(name) or not (own_unit(name) or name in TIME_COLUMNS))
    }
    columns = {name: cells for name, cells in table.columns.items() if name in kept}
    return replace(table, columns=columns, stated=stated)


def _refuse_cells(table: Table, name: str, is_bad: Callable[[str], object], cause: str) -> None:
    """Refuse the first filled cell whose folded text is bad."""
    texts = table.texts(name) if name in table else []
    if bad := {text for text in set(texts) if text and is_bad(folded(text))}:
        table.refuse(np.array([text in bad for text in texts]), name, cause)


def _check_in_force(table: Table) -> None:
    cause = "says that the row does not hold; delete the row, or that column"
    _refuse_cells(table, "standing", _NOT_IN_FORCE.fullmatch, cause)
    _refuse_cells(table, "cancelled", lambda text: text not in NO, cause)
    _refuse_cells(table, "enabled", NO.__contains__, cause)


def _check_fixed_frame(table: Table) -> None:
    for name, systems in _FIXED_FRAMES.items():
        texts = (
            {*table.stated.get(name, ()), *table.texts("frame"), *table.texts("equinox")}
            if name in table
            else ()
        )
        for text in sorted(texts):
            system, equinox, _ = said_in(words_in(text))
            if system not in ("", *systems) or (equinox and "2000" not in equinox):
                wanted = "ICRS or J2000" if name == "s_ra" else "the J2000 mean ecliptic"
                raise InputError(
                    f"{name} is in {quoted(text)}, which is not {wanted}", table.source
                )


def _check_observer(table: Table) -> None:
    """An ephemeris is read as seen from the Earth's centre. A star's place is the same for all."""
    keyword = table.keywords.get("observer")
    if "time_utc" not in table or not (keyword or "observer" in table):
        return
    for text in sorted({*table.texts("observer"), keyword.value if keyword else ""}):
        if _EARTHS_CENTRE.fullmatch(folded(text)):
            continue
        if _FAR_FROM_EARTH.fullmatch(folded(text)):
            cause = f"the table is seen from {quoted(text)}, not the Earth; make it geocentric"
            raise InputError(cause, table.source)
        warn(f"{table.source}: seen from {quoted(text)}, and taken as from the Earth's centre")
        return


def _mention_remarks(table: Table) -> None:
    """Warn of a comment or keyword that may bear on columns which state nothing themselves."""
    given = {*table.keywords, *table.columns}
    if any(name in TIME_COLUMNS for name in table.columns):
        said = {word for words in table.stated.values() for word in map(folded, words)}
        remark, place = map(table.keywords.get, ("time remark", "time place"))
        is_said = remark and not said.isdisjoint(map(folded, words_in(remark.value)))
        if remark and not is_said and given.isdisjoint(("time scale", "time zone")):
            warn(f"{table.source}: {remark} is not acted on; put a scale or zone in the heading")
        if place and re.match("bary|helio|solar", folded(place.value)):
            warn(f"{table.source}: {place} is not applied, so times may be up to 8 minutes off")
    if (remark := table.keywords.get("position remark")) and "ra" in table:
        is_said = any(said_in(table.stated.get("ra", ()))[:2])
        if not is_said and given.isdisjoint(("frame", "equinox")):
            warn(f"{table.source}: {remark} is not acted on; put a frame or unit in the heading")


def _in_unit(table: Table, name: str, own: str) -> Table:
    if (size := stated_size(table, name, own)) in (None, 1):
        return table
    values = table.numbers(name, blank=np.nan) * size
    texts = ["" if np.isnan(one) else unambiguous(f"{one:.15g}") for one in values.tolist()]
    return table.with_columns(**{name: texts})


def _in_ecliptic(table: Table) -> Table:
    """Longitude and latitude for any position. A position angle from north becomes the plan's."""
    frames, is_listed = frames_of(table), "pa_deg" in table.layout.required
    if frames.are(ECLIPTIC).all() and "pmra" not in table:
        if not is_listed:  # beside an exposure's attitude, RA and Dec may be those of a source
            check_other_pairs(table)
        return _as_ecliptic(table)
    # Beside RA and Dec, only `pa_deg` itself is the plan's angle. Any other is from north.
    is_from_north = table.headings.get("pa_deg", "pa_deg").lower() != "pa_deg"
    from_north_deg = np.zeros(len(table))
    if is_from_north:
        from_north_deg = table.numbers("pa_deg", -720, 720, blank=np.nan)
        cause = "could be from the north of ICRS or of the row's own frame; give ra and dec in ICRS"
        is_other = ~frames.are("icrs") & ~frames.are("fk5") & ~np.isnan(from_north_deg)
        table.refuse(is_other, "pa_deg", cause)
    lon_deg, lat_deg, pa_deg = ecliptic_angles(*read_ra_dec(table), np.nan_to_num(from_north_deg)).T
    texts = {"lon_deg": number_texts(lon_deg), "lat_deg": number_texts(lat_deg)}
    if is_from_north:
        texts["pa_deg"] = np.where(np.isnan(from_north_deg), "", number_texts(pa_deg)).tolist()
    if table.mark != ".":
        texts = {name: list(map(unambiguous, cells)) for name, cells in texts.items()}
    return table.with_columns(**texts)


def _as_ecliptic(table: Table) -> Table:
    """A position that is in the J2000 ecliptic already. Plain degrees stay as they are written."""
    for name, own in (("ra", "lon_deg"), ("dec", "lat_deg")):
        is_sexagesimal = re.compile(r"\d[:d° ] ?\d").search
        if f"{name} minutes" in table or any(map(is_sexagesimal, table.columns[name][:1].tolist())):
            texts = map(unambiguous, number_texts(column_degrees(table, name, False)))
            table = table.with_columns(**{own: list(texts)})
            continue
        columns, stated = table.columns | {own: table.columns[name]}, {own: table.stated[name]}
        table = _in_unit(
            replace(table, columns=columns, stated={**table.stated, **stated}), own, "deg"
        )
    return table
