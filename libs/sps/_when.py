"""`sps.when`"""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from sps._api import Plan
from sps._arguments import File, Model, model_of, path_of, sources_of
from sps_analysis.when.table import astropy_table
from sps_app.when.question import answer_for, model_for
from sps_app.when.sources import MAX_SOURCES, Sources, fixed_sources, moving_source
from sps_common.errors import InputError


def when(
    sources: SkyCoord | File,
    *plans: Plan | File,
    names: str | Sequence[str] | None = None,
    body: str | None = None,
    orbit: File | None = None,
    config: Model | None = None,
) -> Table:
    """When sources are observed, and at which wavelengths, as `sps when` writes it.

    `sources` is one position or many, or the file of a moving target's ephemeris. With no plans,
    files or folders, the answer is from the target list. `meta["missing"]` has the channels that
    each source lacks, by survey.
    """
    asked = _sources(sources, [names] if isinstance(names, str) else names, body)
    own = next((one.config for one in plans if isinstance(one, Plan)), None)
    given = sources_of(plans, may_be_none=True)
    files = [one for one in given if isinstance(one, Path)]
    model = model_of(config, own or model_for(files, None))
    return astropy_table(answer_for(asked, given, model, None, path_of(orbit or None)))


def _sources(given: SkyCoord | File, names: Sequence[str] | None, body: str | None) -> Sources:
    if isinstance(given, str | PathLike):
        return moving_source(Path(given), body, None if names is None else str(names[0]))
    if not isinstance(given, SkyCoord):
        raise InputError(f"give a SkyCoord or an ephemeris file, not a {type(given).__name__}")
    parts = (getattr(given.data, name) for name in given.data.components)
    if any(np.ma.getmaskarray(one).any() for one in parts):
        raise InputError("some of the positions are masked; leave those rows out")
    icrs = given.icrs.spherical
    ra_deg, dec_deg = np.ravel(icrs.lon.deg), np.ravel(icrs.lat.deg)
    if not (1 <= len(ra_deg) <= MAX_SOURCES and np.isfinite(ra_deg + dec_deg).all()):
        raise InputError(f"give 1 to {MAX_SOURCES:,} positions, all finite")
    if names is not None and len(names) != len(ra_deg):
        raise InputError(f"there are {len(names):,} names for {len(ra_deg):,} positions")
    return fixed_sources(
        ra_deg, dec_deg, [""] * len(ra_deg) if names is None else list(map(str, names))
    )
