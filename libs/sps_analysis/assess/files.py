"""Exposures from several files as one list, and maps as HEALPix FITS."""

import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sps_analysis.assess.all_sky import NSIDE
from sps_analysis.assess.core import Maps
from sps_common.arrays import Floats, Ints
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.observations import Observations, concatenate, read_observations
from sps_common.files.text import InputWarning, replacing
from sps_common.model.config import Config

MAP_VERSION = 1
_SAME_START_S = 0.002  # a spreadsheet rounds times to the millisecond
_SAME_PLACE_DEG = 0.001


def read_exposures(
    paths: Sequence[Path], config: Config, until_s: Mapping[Path, float] | None = None
) -> Observations:
    """The exposures of these files and folders in time order, each of them once.

    A plan and its observations.csv list the same exposures, and only the list knows of glitches,
    so an exposure is good only if every file says so. A file counts up to its `until_s`.
    """
    files = [file for path in paths for file in files_in(path)]
    parts = [read_observations(file, config) for file in files]
    ends_s = [(until_s or {}).get(file, np.inf) for file in files]
    listed = concatenate([one[one.start_s < end] for one, end in zip(parts, ends_s, strict=True)])
    if not len(listed):
        raise InputError("there is no exposure to assess", files[0] if len(files) == 1 else None)
    listed = listed[np.argsort(listed.start_s, kind="stable")]
    repeats = np.diff(listed.start_s) <= _SAME_START_S
    for angles_deg in (listed.lon_deg, listed.lat_deg, listed.pa_deg):
        repeats &= np.abs((np.diff(angles_deg) + 180) % 360 - 180) <= _SAME_PLACE_DEG
    firsts = np.flatnonzero(np.append(True, ~repeats))
    merged = replace(listed[firsts], status=np.maximum.reduceat(listed.status, firsts))
    if repeats.any():
        _warn(f"{repeats.sum():,} exposures are listed more than once; each counts once")
    clashes = np.flatnonzero(np.diff(merged.start_s) < config.timing.exposure_s / 2)
    if len(clashes):
        _warn(
            f"{len(clashes):,} exposures overlap the next in time, first at "
            f"{format_time(merged.start_s[clashes[0]])}; all count, though not all can be flown"
        )
    return merged


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def files_in(path: Path) -> list[Path]:
    """A folder's observations.csv, or else that of each folder below, or failing it the plan."""
    if not path.is_dir():
        return [path]
    if (path / "observations.csv").is_file():
        return [path / "observations.csv"]
    found = {
        file.parent: file for name in ("plan.csv", "observations.csv") for file in path.rglob(name)
    }
    if not found:
        raise InputError("the folder holds no observations.csv or plan.csv", path)
    return sorted(found.values())


def write_maps(folder: Path, maps: Maps) -> list[Path]:
    """One file a map, as healpy's `read_map` takes them. Returns the files."""
    contents = {
        f"survey_{survey}": _healpix(NSIDE, "COMPLETENESS", shares)
        for survey, shares in maps.completeness.items()
    }
    for (first, second), shares in maps.half_channel.items():
        contents[f"half_channel_{first}_{second}"] = _healpix(NSIDE, "COMPLETENESS", shares)
    for name, deep in maps.deep.items():
        contents[f"deep_{name}"] = _healpix(deep.nside, "SPECTRA", deep.spectra, deep.pixels)
    for name, data in contents.items():
        with replacing(folder / f"{name}.fits") as file:
            file.buffer.write(data)
    return [folder / f"{name}.fits" for name in contents]


def _healpix(nside: int, name: str, values: Floats | Ints, pixels: Ints | None = None) -> bytes:
    from astropy.io import fits  # slow to import

    columns = [fits.Column(name, "E", array=values)]
    if pixels is None:
        cards = {"INDXSCHM": "IMPLICIT", "OBJECT": "FULLSKY"}
        extent = {"FIRSTPIX": 0, "LASTPIX": len(values) - 1}
    else:
        columns.insert(0, fits.Column("PIXEL", "J", array=pixels))
        cards = {"INDXSCHM": "EXPLICIT", "OBJECT": "PARTIAL"}
        extent = {"OBS_NPIX": len(pixels)}
    table = fits.BinTableHDU.from_columns(columns, name=name)
    table.header.update(PIXTYPE="HEALPIX", ORDERING="NESTED", NSIDE=nside, **cards, **extent)
    table.header["COORDSYS"] = ("E", "J2000 mean ecliptic")
    table.header["SPSMAP"] = (MAP_VERSION, "version of this layout")
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(buffer)
    return buffer.getvalue()
