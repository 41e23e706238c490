"""The files that a path on the command line stands for.

Every option or argument that takes a path has one of these marks in its annotation, for `guard`.
Imports wait until they are needed, so that help stays quick.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sps_common.errors import InputError
from sps_common.files.overwrites import refuse_other_format
from sps_common.files.text import collected_warnings
from sps_common.plans.names import (
    ARCHIVE_FILE,
    CONFIG_FILE,
    FILES,
    LIST_FILE,
    PAGES_FOLDER,
    PLAN_FILE,
    PLANS_FOLDER,
    REPORT_FILE,
    SUMMARY_FILE,
    results_folder,
)

Given = Mapping[str, Any]  # all of a command's arguments, by name
Files = Callable[[Path, Given], Iterable[Path]]


def _none(path: Path, given: Given) -> Iterable[Path]:
    return ()


@dataclass(frozen=True)
class Use:
    """The files that a command reads for a path, and those that it writes or deletes.

    `check_name` refuses a name that says another format than is written.
    """

    reads: Files = _none
    writes: Files = _none
    check_name: Callable[[Path], object] = lambda path: None


def _read_file(path: Path, given: Given) -> list[Path]:
    return [path] if path.is_file() else []  # or else a word, such as `nominal`


def _written_file(path: Path, given: Given) -> list[Path]:
    return [] if path.is_dir() else [path]  # the writer refuses a folder


def _special_table(path: Path, given: Given) -> list[Path]:
    from sps_app.special import ephemeris_files

    if path.is_file():  # a pipe can be read only once
        with suppress(InputError), collected_warnings():
            return [path, *ephemeris_files(path)]
    return _read_file(path, given)


def _state(folder: Path, given: Given) -> list[Path]:
    from sps_app.stack.state_folder import RULES_FILE, URL_FILE

    return [folder / name for name in ("jetstream", "lock", "secret", RULES_FILE, URL_FILE)]


def _results(path: Path, given: Given, and_page: bool = True) -> Iterator[Path]:
    """A file or folder of exposures, and the files that go with it. Other names there are free."""
    from sps_analysis.exposure_files import files_in

    own = [name for name in (*FILES, SUMMARY_FILE, ARCHIVE_FILE) if and_page or name != REPORT_FILE]
    with suppress(InputError):  # the command says what is wrong with it
        for file in filter(
            Path.is_file, [*files_in(path), *path.glob(f"{PLANS_FOLDER}/*/{PLAN_FILE}")]
        ):
            if file.name in (PLAN_FILE, LIST_FILE):
                folders = {file.parent, results_folder(file), *filter(Path.is_dir, [path])}
                yield from (folder / name for folder in folders for name in own)
            else:
                yield from (file, *_read_file(results_folder(file) / CONFIG_FILE, given))


def _coverage(path: Path, given: Given) -> Iterable[Path]:
    if path.name in (PLAN_FILE, LIST_FILE) or (path / LIST_FILE).is_file():
        return _results(path, given)
    return (_state if path.is_dir() else _read_file)(path, given)


def _plan_files(folder: Path, given: Given) -> list[Path]:
    return [folder / name for name in FILES]


def _simulation_files(folder: Path, given: Given) -> list[Path]:
    from sps_app.simulation.files import CHECKPOINT_FILE, RESULT_FILES

    plans = folder.glob(f"{PLANS_FOLDER}/*/{PLAN_FILE}")
    return [*(folder / name for name in (*RESULT_FILES, CHECKPOINT_FILE)), *plans]


def _archive_files(folder: Path, given: Given) -> list[Path]:
    return [folder / LIST_FILE, folder / ARCHIVE_FILE, *folder.glob(f"{PAGES_FOLDER}/*")]


def _sweep_files(folder: Path, given: Given) -> list[Path]:
    from sps_app.sweep.run import RESULT_FILES
    from sps_app.sweep.saved import CHECKPOINT_FILE

    return [folder / name for name in (*RESULT_FILES, CHECKPOINT_FILE)]


def _map_files(folder: Path, given: Given) -> list[Path]:
    from sps_analysis.assess.files import map_files
    from sps_app.inputs import read_config

    file = given["config_file"]
    with collected_warnings():
        return map_files(folder, read_config(file if file and file.is_file() else None))


def _exported_files(out: Path, given: Given) -> list[Path]:
    from sps_analysis.export.files import exported_files

    return exported_files(out, given["form"])


def _default_page(path: Path, given: Given) -> list[Path]:
    from sps_app.report import default_pages

    return [] if given["out"] or path != given["folders"][0] else default_pages(given["folders"])


def _table_name(path: Path) -> None:
    from sps_analysis.export.tables import table_format

    table_format(path)


def _folder_name(path: Path) -> None:
    if not path.exists():
        refuse_other_format(path, (), "this command writes a folder")


def _output(what: str, *endings: str) -> Use:
    check_name = partial(refuse_other_format, endings=endings, what=what)
    return Use(writes=_written_file, check_name=check_name)


INPUT = Use(reads=_read_file)
SPECIAL_TABLE = Use(reads=_special_table)
RESULTS = Use(reads=_results)
# Only the services change a state folder's own files, so to any other writer they are inputs.
STATE = Use(reads=_state)
COVERAGE = Use(reads=_coverage)
REPORTED = Use(reads=partial(_results, and_page=False), writes=_default_page)

OUTPUT = Use(writes=_written_file)
TABLE = Use(writes=_written_file, check_name=_table_name)
COVERAGE_FILE = _output("coverage is written as JSON", ".json", ".gz")
BACKUP = _output("a backup is a zip file", ".zip")
EXPORT = Use(writes=_exported_files)
ARCHIVE_FOLDER = Use(writes=_archive_files)
PLAN_FOLDER = Use(writes=_plan_files, check_name=_folder_name)
SIMULATION_FOLDER = Use(writes=_simulation_files, check_name=_folder_name)
SWEEP_FOLDER = Use(writes=_sweep_files, check_name=_folder_name)
MAP_FOLDER = Use(writes=_map_files, check_name=_folder_name)
