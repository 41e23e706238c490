"""The timeline that several plans' folders make, for one page or one exported file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sps_analysis.config_changes import changes
from sps_analysis.in_force import InForce, in_force
from sps_analysis.plan_folder import plan_beside
from sps_app.inputs import plan_csv, saved_config
from sps_common.model.config import Config
from sps_verify.files import plan_start_s


def read_timeline(plans: Sequence[Path], config_file: Path | None) -> tuple[InForce, Config]:
    """The plans in force, in time order, and the model: `config_file`, or else the last plan's."""
    files = {file.resolve(): file for file in (plan_beside(plan_csv(one)) for one in plans)}
    timeline = in_force(list(files.values()))
    *earlier, last = sorted(timeline.files, key=plan_start_s)
    config, notes = saved_config(last.parent, config_file, last), timeline.notes
    others = [] if config_file else [saved_config(file.parent, file=file) for file in earlier]
    if keys := ", ".join(sorted({one.key for other in others for one in changes(other, config)})):
        notes += (f"The model is that of {last}. Plans before it differ in {keys}.",)
    return replace(timeline, files=[*earlier, last], notes=notes), config
