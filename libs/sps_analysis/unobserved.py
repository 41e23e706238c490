"""Remarks on a user's own targets of which none was observed."""

from collections.abc import Iterable

from sps_common.files.observations import Observations
from sps_common.files.text import warn
from sps_common.model.config import Config
from sps_common.model.programs import STANDARD_NAMES, program_names


def unobserved_notes(observed: Iterable[str], config: Config) -> list[str]:
    """`observed` names the programs that have a good exposure."""
    all_sky, *standard = STANDARD_NAMES
    lists = {f"the field {name}": {name} for name in program_names(config)[len(STANDARD_NAMES) :]}
    if config.deep.targets:
        lists["the given deep list"] = set(standard)
    if config.all_sky.groups:
        lists["the given all-sky list"] = {all_sky}
    seen = set(observed)
    return [
        f"No target of {name} was observed. Check its position (lon and lat are ecliptic); "
        "`sps when` tells the seasons of a position, and `sps explain` what kept a target out."
        for name, programs in lists.items()
        if not programs & seen
    ]


def observed_programs(exposures: Observations) -> list[str]:
    return sorted(exposures.programs[kind] for kind in set(exposures.kind[exposures.good].tolist()))


def warn_of_unobserved(exposures: Observations, config: Config) -> None:
    for note in unobserved_notes(observed_programs(exposures), config):
        warn(note)
