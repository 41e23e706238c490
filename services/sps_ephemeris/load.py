"""An orbit from the bytes of a file, whose format is told from its content."""

import re

from sps_common.errors import InputError
from sps_common.files.text import MIB, decode, quoted
from sps_common.model.config import Config
from sps_ephemeris.elements import ElementOrbit, ElementSet
from sps_ephemeris.formats import horizons, kvn, omm, tle
from sps_ephemeris.formats.ndm_xml import XmlMessages
from sps_ephemeris.formats.oem import oem_orbit
from sps_ephemeris.formats.spk import read_spk
from sps_ephemeris.orbit import Orbit

MAX_ORBIT_BYTES = 64 * MIB

_NOT_AN_SPK = {
    "KPL/": "a SPICE text kernel or meta-kernel; give the binary SPK itself",
    "\\begindata": "a SPICE text kernel or meta-kernel; give the binary SPK itself",
    "DAFETF": "a SPICE transfer file; make it a binary SPK with NAIF's tobin",
}
_STK = re.compile(r"^ *(?:stk\.v\.\d|BEGIN +Ephemeris)", re.I | re.M)
_CSV_HEADER = re.compile(r"mean[ _-]?motion[\"' ]*[,;\t|]|[,;\t|][\"' ]*mean[ _-]?motion", re.I)


def _read_json(text: str, name: str, satellite: str | None) -> Orbit | list[ElementSet]:
    items = list(omm.json_items(text, name))
    match items:
        case [(_, {"result": str(table)})]:  # as Horizons' API wraps a table
            return horizons.read_horizons(table, f"{name} (its result)", satellite)
    return omm.omm_elements([omm.json_record(*item, name) for item in items], name, satellite)


def _read_text(text: str, name: str, satellite: str | None) -> Orbit | list[ElementSet]:
    start = text.lstrip()[:200]
    if not start:
        raise InputError("the file is empty", name)
    if _STK.search(text[:4096]):
        raise InputError("this is an STK ephemeris (.e); have STK export a CCSDS OEM", name)
    if start.startswith("<") and not horizons.LOOKS_LIKE.search(text):
        found = XmlMessages(text, name)
        if found.oem_segments:
            return oem_orbit(found.oem_segments, name, satellite)
        return omm.omm_elements(found.omm_records, name, satellite)
    if re.match(r'\{|\[\s*(?:[]{["]|$)', start):
        return _read_json(text, name, satellite)
    if version := kvn.VERSION_LINE.search(text):
        kind = version[1].upper()
        if kind == "OEM":
            return oem_orbit(kvn.oem_segments(text, name), name, satellite)
        if kind == "OMM":
            return omm.omm_elements(kvn.omm_records(text, name), name, satellite)
        raise InputError(f"this is a CCSDS {kind}, and an orbit needs an OEM or OMM", name)
    if horizons.LOOKS_LIKE.search(text):
        return horizons.read_horizons(text, name, satellite)
    if _CSV_HEADER.search(text[:65536]):
        return omm.omm_elements(omm.csv_records(text, name), name, satellite)
    if tle.LOOKS_LIKE.search(text):
        return tle.read_tle(text, name, satellite)
    for mark, what in _NOT_AN_SPK.items():
        if start.startswith(mark) or f"\n{mark}" in text:
            raise InputError(f"this is {what}", name)
    if "META_START" in text or "MEAN_ELEMENT_THEORY" in text:
        raise InputError("the first line, CCSDS_OEM_VERS or CCSDS_OMM_VERS, is missing", name)
    first = quoted(start.partition("\n")[0])
    cause = f"not a TLE, OMM, OEM, SPK or Horizons vector table: it starts with {first}"
    raise InputError(cause, name)


def load_orbit(data: bytes, name: str, config: Config, satellite: str | None = None) -> Orbit:
    """Read a predict, or raise `InputError`. `name` is only for messages.

    `satellite` is a name, catalogue number, international designator or SPICE id. Without one,
    a file of several satellites gives SPHEREx.
    """
    if len(data) > MAX_ORBIT_BYTES:
        raise InputError(
            f"larger than the limit of {MAX_ORBIT_BYTES // MIB} MiB for an orbit", name
        )
    max_age_days = config.orbit.max_element_age_days
    if data.startswith((b"DAF/", b"NAIF/DAF", b"DAS/")):
        return read_spk(data, name, satellite, max_age_days)
    found = _read_text(decode(data, name), name, satellite)
    return ElementOrbit(name, found, max_age_days) if isinstance(found, list) else found
