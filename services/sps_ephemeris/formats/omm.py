"""CCSDS Orbit Mean-elements Messages (CCSDS 502.0-B), and CelesTrak's JSON and CSV of them."""

import json
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from sps_common.astro.time_systems import to_tt_s
from sps_common.errors import InputError
from sps_common.files.formats.delimited import parse_delimited
from sps_common.files.tables import Layout
from sps_common.files.text import quoted
from sps_ephemeris.elements import ElementSet
from sps_ephemeris.formats.fields import Fields, Value
from sps_ephemeris.satellites import pick

_ANGLE = {"deg": 1.0, "rad": 180 / math.pi}
_ELEMENTS = {  # in the order of `ElementSet`
    "MEAN_MOTION": {"rev/day": 1.0, "rev/d": 1.0},
    "ECCENTRICITY": {"n/a": 1.0},
    "INCLINATION": _ANGLE,
    "RA_OF_ASC_NODE": _ANGLE,
    "ARG_OF_PERICENTER": _ANGLE,
    "MEAN_ANOMALY": _ANGLE,
    "BSTAR": {"1/er": 1.0, "1/[earth radii]": 1.0},
}
_ABOUT = (
    "OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM",
    "MEAN_ELEMENT_THEORY", "EPHEMERIS_TYPE",
)  # fmt: skip
KEYWORDS = frozenset(("EPOCH", *_ELEMENTS, *_ABOUT))


def _elements(fields: Fields) -> ElementSet:
    """CelesTrak's flat forms leave out the centre, frame, time system and theory."""
    fields.check_centre()
    theory = fields.text("MEAN_ELEMENT_THEORY", "SGP4")
    if theory.upper() not in ("SGP4", "SGP/SGP4", "TLE"):
        raise fields.error("MEAN_ELEMENT_THEORY", f"the theory is {quoted(theory)}, not SGP4")
    if fields.text("EPHEMERIS_TYPE") == "4":
        raise fields.error("EPHEMERIS_TYPE", "this is an SGP4-XP set, which SGP4 cannot follow")
    if (frame := fields.text("REF_FRAME", "TEME")).upper() != "TEME":
        raise fields.error("REF_FRAME", f"SGP4 elements must be in TEME, not {quoted(frame)}")
    system = fields.time_system()
    fields.require("EPOCH", *_ELEMENTS, hint=": the element set is incomplete or truncated")
    epoch_s = float(to_tt_s(system, np.array([fields.as_utc_s("EPOCH")]))[0])
    numbers = [fields.number(key, units) for key, units in _ELEMENTS.items()]
    return ElementSet._make([epoch_s, *numbers, fields.line])


def omm_elements(records: Sequence[Fields], source: str, satellite: str | None) -> list[ElementSet]:
    if not records:
        raise InputError("it holds no element set", source)
    chosen = pick([(fields.identity(), fields) for fields in records], satellite, source)
    return [_elements(fields) for fields in chosen]


def csv_records(text: str, source: str) -> list[Fields]:
    table = parse_delimited(text, source, [Layout(("EPOCH", *_ELEMENTS), _ABOUT)])
    records = [Fields(source, line) for line in table.lines.tolist()]
    for key in table.columns:
        for fields, cell in zip(records, table.texts(key), strict=True):
            # No element reaches 1,000, so a comma in one can only mark decimals.
            fields.add(
                key, Value(cell.replace(",", ".") if key in _ELEMENTS else cell, fields.line)
            )
    return records


def json_items(text: str, source: str) -> Iterator[tuple[int, object]]:
    """The items of a JSON list, or values one after another, each with its line.

    Numbers are kept as the text they were written in.
    """
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    between = re.compile(r"[\s,]*")
    at, line, counted, in_list = 0, 1, 0, False
    while (gap := between.match(text, at)) and (at := gap.end()) < len(text):
        if text[at] == "[]"[in_list]:
            at, in_list = at + 1, not in_list
            continue
        line, counted = line + text.count("\n", counted, at), at
        try:
            item, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            cut = not re.search(r"[]}]", text[error.pos :])
            cause = "the file is truncated" if cut else f"not valid JSON: {error.msg.lower()}"
            raise InputError(cause, source, error.lineno) from None
        except RecursionError:
            raise InputError("the JSON is nested too deeply", source, line) from None
        yield line, item
    if in_list:
        raise InputError("the file is truncated: its list is never closed", source, line)


def json_record(line: int, item: object, source: str) -> Fields:
    if not isinstance(item, dict) or not KEYWORDS & {key.strip().upper() for key in item}:
        raise InputError("this JSON is not an OMM element set", source, line)
    fields = Fields(source, line)
    for key, value in item.items():
        if value is not None and key.strip().upper() in KEYWORDS:
            text = value if isinstance(value, str) else f"a {type(value).__name__}"
            fields.add(key.strip().upper(), Value(text.strip(), line))
    return fields
