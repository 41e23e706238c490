"""Verifying and assessing files.

An assessment uses the config.toml that goes with the files. The checker takes from it only the
version and the deep fields, so that no plan chooses the limits that it is judged by. With
`mention_saved`, which is for a model that the user did not choose, a config.toml that differs
from the model in use gets a warning.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path

from msgspec.structs import replace

from sps_analysis.assess import Assessment, Maps, assess_with_maps
from sps_analysis.config_changes import rule_changes
from sps_analysis.exposure_files import files_in, read_exposures
from sps_analysis.in_force import InForce, in_force
from sps_app.inputs import config_for_coverage, read_config, read_orbit
from sps_common.errors import InputError
from sps_common.files.config_file import load_config
from sps_common.files.text import warn
from sps_common.model.config import Config, Version
from sps_common.model.jobs import SkySource
from sps_common.model.programs import program_names
from sps_common.model.strictness import loosened
from sps_common.model.versions import DEFAULTS
from sps_common.plans.file_version import defaults_of_files
from sps_common.plans.folder import PlanOrFile
from sps_common.plans.names import CONFIG_FILE, LIST_FILE, PLAN_FILE, results_folder
from sps_common.plans.plan import Plan
from sps_verify import Verdict, verify_files


def given_sky(orbit_file: Path | None, config: Config, satellite: str | None) -> SkySource | None:
    """The vectors from a predict, or `None` if none is given."""
    if not orbit_file and not satellite:
        return None
    from sps_ephemeris.core import sky_at  # SPICE is slow to import

    return partial(sky_at, read_orbit(orbit_file, config, satellite))


def version_of_paths(paths: Sequence[Path]) -> Version:
    """The version of the model that files, or those in folders, were made with."""
    return _defaults_of_paths(paths).version


def _defaults_of_paths(paths: Sequence[Path]) -> Config:
    names = (PLAN_FILE, LIST_FILE)
    found = (path.rglob(name) if path.is_dir() else [path] for path in paths for name in names)
    return defaults_of_files(chain.from_iterable(found))


def model_of_paths(paths: Sequence[PlanOrFile], config_file: Path | None) -> Config:
    """The config given; or that of the first `Plan`; or that saved with the files; or the default.

    Of several that are saved, it is the last of those that add the most deep fields.
    """
    files = [one for one in paths if isinstance(one, Path)]
    own = [one.config for one in paths if isinstance(one, Plan)]
    usual = own[0] if own else _defaults_of_paths(files)
    if config_file or own:
        return load_config(config_file, usual) if config_file else usual
    listed = (file for path in files for file in files_in(path))
    folders = (results_folder(file) for file in listed if file.name in (PLAN_FILE, LIST_FILE))
    saved = (folder / CONFIG_FILE for folder in dict.fromkeys(folders))
    configs = [load_config(path, usual) for path in saved if path.is_file()]
    return max(configs[::-1] or [usual], key=lambda one: len(program_names(one)))


def checking_model(paths: Sequence[Path], config_file: Path | None) -> Config:
    """The config given, or else the default with the deep fields of that saved with the files."""
    config = load_config(config_file, _defaults_of_paths(paths))
    with suppress(InputError):  # the checker says what is wrong with the files
        if not config_file and (saved := model_of_paths(paths, None)).version == config.version:
            return replace(config, deep=saved.deep)
    return config


def verify_paths(
    paths: Sequence[PlanOrFile],
    config: Config,
    orbit_file: Path | None,
    satellite: str | None,
    mention_saved: bool,
) -> Verdict:
    """Check plans, files, and the plans in folders, as the one timeline that is in force."""
    sky = given_sky(orbit_file, config, satellite)
    files = [file for path in paths for file in _files_to_verify(path)]
    saved, timeline = _saved_configs(files), in_force(files)
    if mention_saved:
        _mention_saved(saved, config, "checking against the default model", _what_the_checker_uses)
    return verify_timeline(timeline, config, sky, str(orbit_file), saved)


def _what_the_checker_uses(config: Config) -> Config:
    return replace(config, orbit=replace(config.orbit, needs_predict=False))


def verify_timeline(
    timeline: InForce,
    config: Config,
    sky: SkySource | None,
    orbit_name: str,
    saved: Mapping[Path, Config] | None = None,
) -> Verdict:
    from sps_ephemeris.core import sky_at

    verdict = verify_files(
        timeline.files,
        config,
        sky,
        orbit_name=orbit_name,
        nominal_sky=lambda times_s: sky_at(read_orbit(None, config), times_s),
        timing_error=True,
        until_s=timeline.until_s,
    )
    return replace(
        verdict, notes=(*timeline.notes, *_limit_notes(saved or {}, config), *verdict.notes)
    )


def assess_paths(
    paths: Sequence[PlanOrFile], config: Config, mention_saved: bool, keep: bool = False
) -> tuple[Assessment, Maps]:
    """Measure the exposures in files and folders, less those that a replan among them withdrew.

    With `keep`, the result goes to the user's cache, where a report finds it.
    """
    from sps_analysis.assess.kept import assess_and_keep

    files = [file for path in paths for file in files_in(path)]
    if mention_saved:
        saved, usual = _saved_configs(files), DEFAULTS[config.version]
        source = next((path for path, own in saved.items() if own == config), "the default model")
        _mention_saved(saved, config, f"assessing with {source}", _what_assessment_uses)
        if config.requirements != usual.requirements:
            warn(f"the requirements are those of {source}, and not the mission's")
    timeline = in_force(files)
    exposures = read_exposures(timeline.files, config, timeline.until_s)
    found, maps = (assess_and_keep if keep else assess_with_maps)(exposures, config)
    return replace(found, notes=(*timeline.notes, *found.notes)), maps


def assess_coverage(data: bytes, config_file: Path | None) -> tuple[Assessment, Maps]:
    """Measure the exposures that count in a coverage-to-date file."""
    from sps_app.covered import covered_exposures
    from sps_coverage.ledger import file_format

    file = file_format.parse(data)
    if not (file.config and len(exposures := covered_exposures(file, "the coverage"))):
        raise InputError("there is no exposure to assess")
    return assess_with_maps(exposures, config_for_coverage(config_file, file.config))


def _files_to_verify(path: PlanOrFile) -> Sequence[PlanOrFile]:
    if isinstance(path, Plan) or not path.is_dir():
        return [path]
    found = sorted(path.rglob(PLAN_FILE)) or list(path.glob(LIST_FILE))
    if not found:
        raise InputError("the folder holds no plan.csv or observations.csv", path)
    return found


def _what_assessment_uses(model: Config) -> object:
    calendar = replace(model.mission, glitch_rate=0.0, period_days=1.0)
    return calendar, model.focal_plane, model.requirements


def _saved_configs(files: Iterable[PlanOrFile]) -> dict[Path, Config]:
    """Each config.toml that goes with one of the files, and can be read."""
    saved = {}
    folders = (results_folder(file) for file in files if isinstance(file, Path))
    for path in dict.fromkeys(folder / CONFIG_FILE for folder in folders):
        with suppress(InputError):
            if path.is_file():
                saved[path] = read_config(path)
    return saved


def _mention_saved(
    saved: dict[Path, Config], config: Config, doing: str, compared: Callable[[Config], object]
) -> None:
    for path, own in saved.items():
        if compared(own) != compared(config):
            warn(f"{doing}, not {path}; to use that, give --config")


def _limit_notes(saved: Mapping[Path, Config], config: Config) -> list[str]:
    notes = [
        f"{path} has other limits or timing than were checked: {'; '.join(differences)}."
        for path, own in saved.items()
        if (differences := rule_changes(own, config))
    ]
    if looser := "; ".join(map(str, loosened(config))):
        notes.append(f"What was checked is looser than the mission's limits and timing: {looser}.")
    return notes
