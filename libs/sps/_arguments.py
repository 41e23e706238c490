"""Python's values as the inputs that the application takes."""

import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy.table import Table
from astropy.time import Time, TimeDelta
from astropy.units import Quantity

from sps_app.inputs import read_config
from sps_app.plan_options import PlanOptions
from sps_common.astro.timescale import format_time, from_astropy
from sps_common.errors import ArgumentError, InputError
from sps_common.files.config_file import dump_config, override, parse_config
from sps_common.files.formats.astropy_tables import heading_lines
from sps_common.files.text import quoted
from sps_common.model.config import Config
from sps_common.plans.folder import PlanOrFile
from sps_common.plans.plan import Plan

File = str | PathLike[str]


Model = File | Mapping[str, object] | Config
Duration: TypeAlias = float | Quantity | TimeDelta | timedelta

# The unit that a setting's or an argument's name ends with. The first that fits holds.
_UNITS = {
    "deg_s": "deg/s", "mbit_s": "Mbit/s", "per_day": "1/d", "deg": "deg", "arcmin": "arcmin",
    "arcsec": "arcsec", "s": "s", "h": "h", "days": "d", "km": "km", "mbit": "Mbit", "gbit": "Gbit",
    "percent": "%",
}  # fmt: skip


def path_of(file: File | None) -> Path | None:
    return None if file is None else Path(file)


def time_text(moment: str | datetime | Time | None) -> str | None:
    if isinstance(moment, Time):
        if np.any(moment.mask):
            raise InputError("the time is masked")
        if moment.size != 1:
            raise InputError(f"give one time, and not {moment.size:,}")
        return format_time(np.ravel(from_astropy(moment))[0])
    if isinstance(moment, Quantity | TimeDelta | timedelta):
        raise InputError(f"{quoted(moment)} is not an instant; give a Time, a datetime or text")
    return None if moment is None else str(moment)


def plain(value: Any, name: str, unit: str | None = None) -> Any:
    """Python's own numbers for NumPy's, and for a quantity its value in `unit`.

    That defaults to the unit that `name` ends with. A `Time` becomes text.
    """
    ending = (one for end, one in _UNITS.items() if re.search(rf"(^|[._]){end}$", name))
    unit = next(ending, "") if unit is None else unit
    if isinstance(value, np.timedelta64 | timedelta):
        value = Quantity(np.timedelta64(value) / np.timedelta64(1, "s"), "s")
    if isinstance(value, Quantity | TimeDelta):
        if np.any(getattr(value, "mask", False)):
            raise ArgumentError(f"`{name}` is masked")
        try:
            value = np.asarray((value if isinstance(value, Quantity) else value.to("s")).to(unit))
        except ValueError:
            wanted = f"cannot be given in {unit}" if unit else "is not a plain number"
            raise ArgumentError(f"`{name}` {quoted(value)} {wanted}") from None
    if isinstance(value, Time):
        return time_text(value)
    if isinstance(value, Mapping):
        return {key: plain(one, str(key)) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [plain(one, name, unit) for one in value]
    return value.tolist() if hasattr(value, "tolist") else value


def number(value: object, name: str) -> float:
    """One number, in the unit that `name` ends with."""
    try:
        return float(plain(value, name))
    except (TypeError, ValueError):
        raise ArgumentError(f"`{name}` {quoted(value)} is not one number") from None


def model_of(given: Model | None, usual: Config) -> Config:
    if given is None:
        return usual
    if isinstance(given, Config):
        return parse_config(dump_config(given))  # bounds are checked only on reading
    if not isinstance(given, Mapping):
        return read_config(Path(given), version=usual)
    for key, value in given.items():
        usual = override(usual, key, plain(value, key))
    return usual


@contextmanager
def as_file(given: File | Table | None) -> Iterator[Path | None]:
    """A table is read as its file would be. Its ephemerides are relative to the working folder."""
    if given is None or isinstance(given, str | PathLike):
        yield path_of(given)
        return
    table = Table(given)
    if "ephemeris" in table.colnames:
        table["ephemeris"] = [
            str(Path(one).absolute()) if one else "" for one in table["ephemeris"]
        ]
    with tempfile.TemporaryDirectory(prefix="sps-") as folder:
        table.write(path := Path(folder, "table"), format="ascii.ecsv")
        try:
            yield path
        except InputError as error:
            if error.source != str(path):
                raise
            row = error.line and error.line - heading_lines(path.read_text("utf-8"))
            raise InputError(
                f"row {row}: {error.cause}" if row else error.cause, "the table"
            ) from None


@contextmanager
def options_of(
    start: str | datetime | Time | None,
    days: Duration | None,
    period: str | None,
    policy: str | None,
    seed: int | None,
    satellite: str | None,
    special: File | Table | None,
    files: Mapping[str, File | None],
) -> Iterator[PlanOptions]:
    """The options of a plan. A table of special requests can be read until this exits."""
    if not isinstance(seed := 0 if seed is None else seed, Integral) or not 0 <= seed < 2**63:
        raise InputError(f"the seed {quoted(seed)} is not a whole number from 0 to 2**63 - 1")
    paths: dict[str, Any] = {name: path_of(file) for name, file in files.items()}
    with as_file(special) as path:
        yield PlanOptions(
            start=time_text(start),
            days=None if days is None else number(days, "days"),
            period=None if period is None else str(period),
            policy=policy,
            seed=int(seed),
            satellite=satellite,
            special=path,
            **paths,
        )


def sources_of(plans: Sequence[Plan | File], may_be_none: bool = False) -> list[PlanOrFile]:
    if not (plans or may_be_none):
        raise InputError("give at least one plan, file or folder")
    for one in plans:
        if not isinstance(one, Plan | str | PathLike):
            raise InputError(f"give plans, files or folders one by one, not a {type(one).__name__}")
    return [one if isinstance(one, Plan) else Path(one) for one in plans]
