"""Keeps the module paths and names of earlier releases working. New code uses where they lead."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# (old package, new package, the modules that moved between them). `old:new` renames a module.
_MOVED_MODULES = (
    # Of release 0.1.
    ("sps_common", "sps_common.astro", "attitude earth slow_table spice timescale"),
    ("sps_common", "sps_common.model", "config jobs steps targets"),
    ("sps_common", "sps_common.files", "config_file schedules tables target_file text time_text"),
    ("sps_common", "sps_common.messages", "commands contract events subjects work"),
    ("sps_common", "sps_common.bus", "bus:client connection shell stages streams telemetry"),
    ("sps_analysis", "sps_common.files", "columns observations plan_file wording"),
    ("sps_analysis", "", "verify:sps_verify"),
    ("sps_analysis.verify", "sps_verify", "exposures files ground limits plans row_sky sequence"),
    ("sps_analysis.verify", "sps_verify", "sky_grid summary timeline timing_error verdict watch"),
    ("sps_cli", "sps", "api:_api"),
    ("sps_cli", "sps_app", "client inputs pipeline plan_output processes stack state_folder"),
    ("sps_cli", "sps_app", "simulation sweep"),
    ("sps_cli.simulation", "sps_app.simulation", "checkpoint files history mission scenario setup"),
    ("sps_cli.simulation", "sps_app.simulation", "glitches out_folder time_budget"),
    ("sps_cli.sweep", "sps_app.sweep", "dispatch grid job plot queue saved table worker"),
    # Of release 0.2.
    ("sps_common.files", "sps_common.files.formats", "astropy_tables delimited headings stated"),
    ("sps_common.files", "sps_common.files.formats", "workbooks"),
    ("sps_common.messages", "sps_common.plans", "plan_notes:notes"),
    ("sps_analysis.report", "sps_analysis.report", "forecast:mission_page plan_origin:plan_page"),
    ("sps_analysis", "sps_common.plans", "file_version plan_folder:folder"),
    ("sps_coverage", "sps_coverage.ledger", "announcements carry_over core file_format flags"),
    ("sps_coverage", "sps_coverage.ledger", "flown gate listing past periods records"),
    ("sps_coverage", "sps_coverage.ledger", "same_model special tally go_backs:admission"),
    ("sps_coverage", "sps_coverage.store", "audit guard journal kept repair"),
    ("sps_coverage", "sps_coverage.store", "lost_flags:answers"),
    ("sps_coverage", "sps_coverage.handlers", "completion glitches requests safe_start status"),
    ("sps_coverage", "sps_coverage.handlers", "waiting admission:freezing"),
    ("sps_coverage", "sps_coverage.handlers", "command_handler:commands"),
    ("sps_app", "sps_app.client", "client:core addresses:opening flag_sending waiting"),
    ("sps_app", "sps_app.stack", "stack:local event_loop orphan_cleanup processes state_folder"),
    ("sps_app", "sps_app.operations", "backup backup_file plan_list restore status watch"),
    ("sps_app", "", "coverage:sps_released fetching:sps_released kept_plans:sps_released"),
    ("sps_app", "sps_cli", "planning:files"),
    ("sps_app.simulation", "sps_app.simulation", "origin:setup"),
)
# (old module, new module, the names that moved between them). `old:new` renames one.
_MOVED_NAMES = (
    # Of release 0.1.
    ("sps_analysis.observations", "sps_common.files.observations", "SAA:SAA_STATUS"),
    ("sps_cli.client", "sps_app.client", "Plan:PublishedPlan"),
    ("sps_cli.simulation.mission", "sps_app.simulation.mission", "Mission:SimulatedMission"),
    ("sps_common.tables", "sps_common.files.delimited", "HEADER_SEARCH_LINES"),
    ("sps_common.tables", "sps_common.files.table_parts", "read_table parse_table"),
    ("sps_common.targets", "sps_common.model.programs", "ALL_SKY DEEP_NORTH DEEP_SOUTH"),
    ("sps_common.targets", "sps_common.model.programs", "FIELDS:STANDARD_NAMES"),
    ("sps_common.timescale", "sps_common.model.calendar", "science_start_s survey_year"),
    ("sps_common.timescale", "sps_common.model.calendar", "survey_year_end_s"),
    # Of release 0.2.
    ("sps_common.bus.streams", "sps_common.messages.streams", "WORK_QUEUE"),
    ("sps_common.messages.store", "sps_common.messages.streams", "PERMANENT_STREAMS"),
    ("sps_common.messages.subjects", "sps_common.messages.streams", "STREAM_SUBJECTS stream_of"),
    ("sps_common.messages.subjects", "sps_common.messages.streams", "stream_or_subject"),
    ("sps_common.model.calendar", "sps_common.model.surveys", "GO_BACK_YEARS"),
    ("sps_common.model.targets", "sps_common.model.surveys", "surveys_of_year"),
    ("sps_coverage.admission", "sps_coverage.ledger.admission", "read_request"),
    ("sps_coverage.command_handler", "sps_coverage.handlers.facts", "log"),
    ("sps_coverage.core", "sps_common.model.step_forms", "without_scores"),
    ("sps_coverage.journal", "sps_coverage.ledger.entries", "FlagsReceived OutagesReported"),
    ("sps_coverage.journal", "sps_coverage.ledger.entries", "FlownAdded UplinkReported"),
    ("sps_coverage.journal", "sps_coverage.ledger.entries", "SpecialWithdrawn"),
    ("sps_app.backup", "sps_cli.files", "back_up:save_backup"),
    ("sps_app.restore", "sps_cli.files", "restore:restore_backups"),
    ("sps_app.coverage_import", "sps_released", "import_file"),
    ("sps_app.glitch", "sps_released", "send_flags"),
    ("sps_app.plan_output", "sps_released", "write_files"),
    ("sps_app.special", "sps_released", "kept_special"),
    ("sps_app.status", "sps_released", "system_status"),
    ("sps_app.watch", "sps_released", "watch_plans"),
    ("sps_cli.commands.plans", "sps_released", "kept_plans"),
    ("sps_analysis.explain.folder", "sps_common.plans.names", "STEPS_FILE"),
    ("sps_analysis.explain.folder", "sps_released", "read_steps"),
    ("sps_analysis.mission_summary", "sps_common.plans.names", "SUMMARY_FILE"),
    ("sps_analysis.report", "sps_common.plans.names", "REPORT_FILE"),
    ("sps_app.client", "sps_app.client.waiting", "KERNELS WARM_UP_S"),
    ("sps_app.client", "sps_app.client.opening", "open_client"),
    ("sps_app.coverage_import", "sps_app.operations.coverage", "coverage_of"),
    ("sps_app.inputs", "sps_common.plans.file_version", "saved_config"),
    ("sps_app.inputs", "sps_common.plans.names", "plan_csv"),
    ("sps_verify.files", "sps_released", "plan_start_s"),
    ("sps_analysis.plan_folder", "sps_released", "own_notes"),
    ("sps_app.when.question", "sps_released", "check_outputs"),
    ("sps_app.when.question", "sps_app.when.outputs", "write_outputs"),
    ("sps_analysis.when.answer", "sps_analysis.when.listed", "from_list"),
    ("sps_analysis.when.answer", "sps_analysis.when.moving", "moving_from_list"),
    ("sps_analysis.when.answer", "sps_analysis.when.history", "from_exposures"),
    ("sps_analysis.assess.footprints", "sps_analysis.assess.fields", "footprint_count"),
    ("sps_analysis.assess.footprints", "sps_analysis.assess.grid", "SkyPoints"),
    ("sps_analysis.assess.files", "sps_analysis.exposure_files", "files_in read_exposures"),
    ("sps_common.astro.spice", "sps_common.astro.time_systems", "tdb_minus_tt_s"),
    ("sps_common.bus.client", "sps_common.bus.roll_call", "describe_absent"),
    ("sps_coverage.periods", "sps_common.model.calendar", "period_id"),
    ("sps_ephemeris.frames", "sps_common.astro.time_systems", "TIME_SYSTEMS to_tt_s"),
    ("sps_analysis.export", "sps_analysis.export.files", "FORMATS export_plan"),
    ("sps_selection.step_builder", "sps_released.step_builder", "Move StepBuilder"),
)


def _paths(table: Sequence[tuple[str, str, str]]) -> dict[str, str]:
    return {
        f"{old}.{one.partition(':')[0]}": f"{new}.{one.rpartition(':')[2]}".lstrip(".")
        for old, new, names in table
        for one in names.split()
    }


_MODULES, _NAMES = _paths(_MOVED_MODULES), _paths(_MOVED_NAMES)
FORWARDED = {*_MODULES, *(old for old, _, _ in _MOVED_NAMES)}


def look_up(old: str, name: str) -> Any:
    """Give what `name` in the released module `old` is now."""
    if path := _NAMES.get(f"{old}.{name}"):
        module, _, new = path.rpartition(".")
        return getattr(import_module(module), new)
    inside = vars(sys.modules[old]).get("__path__", []) if old in sys.modules else []
    is_module = f"{old}.{name}" in _MODULES or PathFinder.find_spec(name, inside)
    if is_module or old not in _MODULES or (name.startswith("__") and name != "__all__"):
        raise AttributeError(f"module {old!r} has no attribute {name!r}")
    moved = import_module(_MODULES[old])
    if name != "__all__":
        return getattr(moved, name)
    left = (path.rpartition(".")[2] for path in _NAMES if path.rpartition(".")[0] == old)
    return [*getattr(moved, name, [one for one in vars(moved) if one[0] != "_"]), *left]


class _Forwarder(MetaPathFinder, Loader):
    """An import hook that gives each old module, kept or gone, a way to find its old names."""

    def find_spec(self, name: str, path: Any = None, target: object = None) -> ModuleSpec | None:
        if name not in FORWARDED:
            return None
        spec = PathFinder.find_spec(name, path)
        if not (spec and spec.loader):
            return ModuleSpec(name, self, is_package=True)
        spec.loader_state, spec.loader = spec.loader, self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if (spec := module.__spec__) and spec.loader_state:
            spec.loader = module.__loader__ = spec.loader_state
            spec.loader_state.exec_module(module)
        vars(module)["__getattr__"] = partial(look_up, module.__name__)


sys.meta_path.insert(0, _Forwarder())
