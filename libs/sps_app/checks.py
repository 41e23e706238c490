"""Verifying and assessing files.

Files never choose the model that they are judged by. With `mention_saved`, which is for a model
that the user did not choose either, a config.toml beside them that differs gets a warning.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from sps_analysis.assess import Assessment, Maps, assess_with_maps
from sps_analysis.assess.files import read_exposures
from sps_app.inputs import read_config, read_orbit
from sps_common.errors import InputError
from sps_common.files.text import InputWarning
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_ephemeris.core import sky_at
from sps_verify import Verdict, verify_files


def given_sky(orbit_file: Path | None, config: Config, satellite: str | None) -> SkySource | None:
    """The vectors from a predict, or `None` if none is given."""
    if not orbit_file and not satellite:
        return None
    return partial(sky_at, read_orbit(orbit_file, config, satellite))


def verify_paths(
    paths: Sequence[Path],
    config: Config,
    orbit_file: Path | None,
    satellite: str | None,
    mention_saved: bool,
) -> Verdict:
    """Check files, and the plans in folders, as one timeline."""
    sky = given_sky(orbit_file, config, satellite)
    files = [file for path in paths for file in _files_to_verify(path)]
    if mention_saved:
        _mention_saved(files[0], config, "checking against", lambda model: model)
    return verify_files(
        files,
        config,
        sky,
        orbit_name=str(orbit_file),
        nominal_sky=lambda times_s: sky_at(read_orbit(None, config), times_s),
        timing_error=True,
    )


def assess_paths(
    paths: Sequence[Path], config: Config, mention_saved: bool
) -> tuple[Assessment, Maps]:
    """Measure the exposures in files and folders."""
    if mention_saved:
        _mention_saved(paths[0], config, "assessing with", _what_assessment_uses)
    return assess_with_maps(read_exposures(paths, config), config)


def _files_to_verify(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = sorted(path.rglob("plan.csv")) or list(path.glob("observations.csv"))
    if not found:
        raise InputError("the folder holds no plan.csv or observations.csv", path)
    return found


def _what_assessment_uses(model: Config) -> object:
    calendar = (model.mission.science_start, model.mission.days, model.mission.survey_days)
    return calendar, model.focal_plane, model.requirements


def _mention_saved(
    path: Path, config: Config, doing: str, compared: Callable[[Config], object]
) -> None:
    saved = (path if path.is_dir() else path.parent) / "config.toml"
    with suppress(InputError):
        if saved.is_file() and compared(read_config(saved)) != compared(config):
            message = f"{doing} the default model, not {saved}; to use that, give --config"
            warnings.warn(message, InputWarning, stacklevel=1)
