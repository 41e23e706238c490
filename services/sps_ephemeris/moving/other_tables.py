"""Ephemerides that are ordinary tables, as users, Miriade and IRSA's MOST write them."""

import html
import re
from pathlib import Path

import numpy as np

from sps_common.errors import InputError
from sps_common.files.angles import read_ra_dec
from sps_common.files.table_parts import read_any_table
from sps_common.files.tables import Layout, Table, folded
from sps_common.files.text import collected_warnings, quoted, warn
from sps_common.model.sources import apart_deg, ecliptic_directions
from sps_ephemeris.moving.tracks import DISTANCE_COLUMNS, SPHEREX, Block, Observer, Site

_NAME_COLUMNS = ("body", "name", "asteroid", "comet", "desig", "spkid", "ssnamenr")
_HEAD_BYTES = 65536
_PARAMETER = re.compile(r"""<(?:\w+:)?PARAM\b((?:\s+[\w:]+\s*=\s*(?:"[^"]*"|'[^']*'))*)""")
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(["'])(.*?)\2""")
_IPAC_KEYWORD = re.compile(r"""^\\(\w+) *= *["']?([^"'\n]*)""", re.M)
_EARTHS_CENTRE = re.compile(r".*geocent.*|earth(?:399)?|(?:500)?(?:399)?|unknown")
# Rows of MOST that are nearer than both of these would only put their rounding into the path.
_CLOSE_S, _CLOSE_DEG = 3600.0, 0.05


def ephemeris_layout(max_bytes: int) -> Layout:
    """The columns of an ephemeris."""
    optional = (*DISTANCE_COLUMNS, *_NAME_COLUMNS)
    return Layout(("time_utc", "ra", "dec"), optional, max_bytes=max_bytes)


def table_blocks(data: bytes, path: Path, layout: Layout) -> list[Block]:
    """The rows of each body in a table, and of each observer if a column names those."""
    about = _parameters(data)
    _check_miriade(about, path)
    with collected_warnings() as warnings:
        table = read_any_table(path, layout, data)
    for message in warnings:
        if not message.endswith("taken as from the Earth's centre"):  # the track says more
            warn(message)
    title = about.get("objectname") or about.get("targetname", "")
    if table.headings["ra"].lower() == "ra_obj" and table.headings["time_utc"].endswith("_obs"):
        survey = f"the telescope of {about.get('catalog', 'the survey')}"
        return [Block(title, _spaced(table), Observer(survey))]
    keyword = table.keywords.get("observer")
    groups: dict[tuple[str, str], list[int]] = {}
    for row, key in enumerate(zip(_names(table), table.names("observer"), strict=True)):
        groups.setdefault(key, []).append(row)
    return [
        Block(
            name or title,
            table.take(np.array(rows, int)),
            _observer(place or (keyword.value if keyword else ""), about),
        )
        for (name, place), rows in (groups or {("", ""): []}).items()
    ]


def _parameters(data: bytes) -> dict[str, str]:
    """The values of a VOTable's parameters or an IPAC table's keywords, by their folded names."""
    head = data[:_HEAD_BYTES].decode(errors="replace").replace("\r", "\n")
    entries = _IPAC_KEYWORD.findall(head)
    for attributes in _PARAMETER.findall(head):
        given = {key: html.unescape(value) for key, _, value in _ATTRIBUTE.findall(attributes)}
        entries.append((given.get("name", ""), given.get("value", "")))
    return {folded(key): " ".join(value.split()) for key, value in entries}


def _check_miriade(about: dict[str, str], path: Path) -> None:
    """Miriade states the kind of its positions in parameters, apart from the VOTable's frame."""
    kind = about.get("frametype", "astrometric")
    if "astrometric" not in kind.lower():
        cause = f"Miriade's frame type is {quoted(kind)}; ask it for astrometric J2000 (-teph=1)"
        raise InputError(cause, path)
    form = about.get("coordinatetype") or about.get("coordinates", "")
    if re.search("rectangular|vector|local|hour", form, re.IGNORECASE):
        cause = f"Miriade's coordinates are {quoted(form)}; ask it for spherical ones (-tcoor=1)"
        raise InputError(cause, path)


def _names(table: Table) -> list[str]:
    """Each row's body. Names that differ only in case or punctuation are one."""
    for column in (one for one in _NAME_COLUMNS if one in table):
        names, spelt = table.names(column), dict[str, str]()
        names = [spelt.setdefault(folded(one) or one, one) for one in names]
        given = set(names) - {""}
        if len(given) == len(names) > 1:
            if not all(map(str.isdecimal, names)):
                heading = quoted(table.headings[column])
                warn(f"{table.source}: {heading} differs in every row, so it names no body")
        elif len(given) == 1:
            return [given.pop()] * len(table)
        elif given:
            table.refuse(np.array(names) == "", column, "is empty")
            return names
    return [""] * len(table)


def _observer(name: str, about: dict[str, str]) -> Observer:
    if _EARTHS_CENTRE.fullmatch(folded(name)):
        return Observer()
    name = about.get("locationname") or name
    if re.search("spherex|163182", name, re.IGNORECASE):
        return SPHEREX
    # Miriade gives a site's east longitude, latitude and height.
    place = re.fullmatch(
        r"(-?\d{1,3}\.\d*) (-?[0-8]?\d\.\d*) \S+", about.get("locationcoordinates", "")
    )
    return Observer(name, Site(float(place[1]), float(place[2])) if place else None)


def _spaced(table: Table) -> Table:
    """MOST's rows, one an image, without those that follow another closely. The last is kept."""
    times_s = table.times("time_utc")
    order, directions = np.argsort(times_s, kind="stable"), ecliptic_directions(*read_ra_dec(table))
    kept = order[:1].tolist()
    for row in order[1:].tolist():
        is_close = times_s[row] - times_s[kept[-1]] < _CLOSE_S
        if not (is_close and apart_deg(directions[row], directions[kept[-1]]) < _CLOSE_DEG):
            kept.append(row)
    return table.take(np.array([*kept[: max(len(kept) - 1, 1)], *order[-1:]], int))
