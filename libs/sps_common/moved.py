"""Keeps the import paths of release 0.1 working. New code uses the paths that they lead to."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# (old package, new package, the modules that moved between them)
_MOVED = (
    ("sps_common", "sps_common.astro", "attitude earth slow_table spice timescale"),
    ("sps_common", "sps_common.model", "config jobs steps targets"),
    ("sps_common", "sps_common.files", "config_file schedules tables target_file text time_text"),
    ("sps_common", "sps_common.messages", "commands contract events subjects work"),
    ("sps_common", "sps_common.bus", "connection shell stages streams telemetry"),
    ("sps_analysis", "sps_common.files", "columns observations plan_file wording"),
    ("sps_analysis.verify", "sps_verify", "exposures files ground limits plans row_sky sequence"),
    ("sps_analysis.verify", "sps_verify", "sky_grid summary timeline timing_error verdict watch"),
    ("sps_cli", "sps_app", "client inputs pipeline plan_output processes stack state_folder"),
    ("sps_cli", "sps_app", "simulation sweep"),
    ("sps_cli.simulation", "sps_app.simulation", "checkpoint files history mission scenario setup"),
    ("sps_cli.simulation", "sps_app.simulation", "glitches out_folder time_budget"),
    ("sps_cli.sweep", "sps_app.sweep", "dispatch grid job plot queue saved table worker"),
)
_MODULES = {f"{old}.{one}": f"{new}.{one}" for old, new, names in _MOVED for one in names.split()}
_MODULES |= {"sps_analysis.verify": "sps_verify", "sps_cli.api": "sps._api"}
# Names that left their module or changed, by the old module.
_NAMES = {
    "sps_analysis.observations": {"SAA": "sps_common.files.observations.SAA_STATUS"},
    "sps_cli.client": {"Plan": "sps_app.client.PublishedPlan"},
    "sps_cli.simulation.mission": {"Mission": "sps_app.simulation.mission.SimulatedMission"},
    "sps_common.tables": {"HEADER_SEARCH_LINES": "sps_common.files.delimited.HEADER_SEARCH_LINES"}
    | {one: f"sps_common.files.table_parts.{one}" for one in ("read_table", "parse_table")},
    "sps_common.targets": {"FIELDS": "sps_common.model.programs.STANDARD_NAMES"}
    | {one: f"sps_common.model.programs.{one}" for one in ("ALL_SKY", "DEEP_NORTH", "DEEP_SOUTH")},
    "sps_common.timescale": {
        one: f"sps_common.model.calendar.{one}"
        for one in ("science_start_s", "survey_year", "survey_year_end_s")
    },
}


def look_up(old: str, name: str) -> Any:
    """What `name` in the released module `old` is now."""
    if (name.startswith("__") and name != "__all__") or f"{old}.{name}" in _MODULES:
        raise AttributeError(name)
    module, _, new = _NAMES.get(old, {}).get(name, f"{_MODULES[old]}.{name}").rpartition(".")
    return getattr(import_module(module), new)


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: look_up(module.__name__, name)


sys.meta_path.append(_Finder())
