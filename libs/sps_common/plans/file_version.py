"""Which model a plan or a list of exposures was made with."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from sps_common.errors import InputError
from sps_common.files.config_file import load_config
from sps_common.files.observations import LIST_LAYOUT, from_plan_or_list
from sps_common.files.plan_file import PLAN_LAYOUT
from sps_common.files.table_parts import table_parts
from sps_common.files.text import collected_warnings, text_if_any
from sps_common.model.config import FIRST_DEEP_NUMBER, Config, Version
from sps_common.model.north_tiles import TILE_SIZE
from sps_common.model.targets import NO_TARGET
from sps_common.model.versions import FLOWN, IDEALISED, OWN_NORTH
from sps_common.plans.names import CONFIG_FILE, LIST_FILE, PLAN_FILE, results_folder

_STATED = re.compile(r"^version = ([12])$", re.MULTILINE)
_FLOWN_NORTH = re.compile(r"^flown_north = true$", re.MULTILINE)
_OWN_NORTH_NUMBERS = {str(FIRST_DEEP_NUMBER + place) for place in range(TILE_SIZE)}
_SAMPLE_ROWS = 5000


def version_of_files(files: Iterable[Path]) -> Version:
    return defaults_of_files(files).version


def defaults_of_files(files: Iterable[Path]) -> Config:
    """The defaults of the version and northern tiles of the first file to tell them.

    It tells by the config.toml with it, or by its target numbers. Files that tell nothing, as the
    mission's own, are of the flown model.
    """
    for file in filter(Path.is_file, files):  # a pipe can be read only once
        if stated := _STATED.search(text := text_if_any(results_folder(file) / CONFIG_FILE)):
            flown = FLOWN if _FLOWN_NORTH.search(text) else OWN_NORTH
            return IDEALISED if stated[1] == "1" else flown
        with suppress(InputError), collected_warnings():
            table = next(table_parts(file, [PLAN_LAYOUT, LIST_LAYOUT]))
            table = table.take(np.arange(len(table))[:_SAMPLE_ROWS])
            listed = from_plan_or_list(table, IDEALISED)
            if (all_sky := listed.survey > 0).any():
                numbers = table.texts("Target" if table.layout == PLAN_LAYOUT else "target")
                flown = FLOWN if _OWN_NORTH_NUMBERS.isdisjoint(numbers) else OWN_NORTH
                return IDEALISED if (listed.target[all_sky] != NO_TARGET).any() else flown
    return FLOWN


def saved_config(folder: Path, instead: Path | None = None, file: Path | None = None) -> Config:
    """The config in `instead`; else the folder's config.toml; else the default.

    Where that tells no version, it is that of the folder's plan or list, or of `file`.
    """
    saved = folder / CONFIG_FILE
    files = [file] if file else [folder / PLAN_FILE, folder / LIST_FILE]
    return load_config(instead or (saved if saved.exists() else None), defaults_of_files(files))
