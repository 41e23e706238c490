"""The timeline that several plans make, for one page or one exported file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sps_analysis.config_changes import changes
from sps_analysis.in_force import InForce, identity, in_force
from sps_common.model.config import Config
from sps_common.plans.folder import PlanOrFile, config_of, opened, plan_or_csv


def read_timeline(plans: Sequence[PlanOrFile], config_file: Path | None) -> tuple[InForce, Config]:
    """The plans in force, in time order, and the model: `config_file`, or else the last plan's."""
    files = {identity(file): file for file in map(plan_or_csv, plans)}
    timeline = in_force(list(files.values()))
    *earlier, last = sorted(timeline.files, key=lambda one: opened(one).start_s)
    config, notes = config_of(last, config_file), timeline.notes
    others = [] if config_file else list(map(config_of, earlier))
    if keys := ", ".join(sorted({one.key for other in others for one in changes(other, config)})):
        notes += (f"The model is that of {last}. Plans before it differ in {keys}.",)
    return replace(timeline, files=[*earlier, last], notes=notes), config
