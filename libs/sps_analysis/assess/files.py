"""Maps as HEALPix FITS."""

import io
from pathlib import Path

from sps_analysis.assess.all_sky import NSIDE
from sps_analysis.assess.core import PAIRS, Maps
from sps_common.arrays import Floats, Ints
from sps_common.files.text import replacing
from sps_common.model.config import Config
from sps_common.model.programs import deep_fields_of
from sps_common.model.surveys import CALENDAR_SURVEYS

MAP_VERSION = 1


def map_files(folder: Path, config: Config) -> list[Path]:
    """The files that `write_maps` may write or replace."""
    names = [f"survey_{survey}" for survey in CALENDAR_SURVEYS]
    names += [f"half_channel_{one}_{other}" for one, other in PAIRS]
    names += [f"deep_{name}" for name in deep_fields_of(config)]
    # Only the exposures tell which later surveys there are, so any such map may be replaced.
    later = (*folder.glob("survey_[0-9]*.fits"), *folder.glob("half_channel_[0-9]*.fits"))
    return list(dict.fromkeys([*(folder / f"{name}.fits" for name in names), *later]))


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
