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
from sps_common.model.config import Config, Version
from sps_common.model.targets import NO_TARGET
from sps_common.model.versions import FLOWN, IDEALISED
from sps_common.plans.names import CONFIG_FILE, LIST_FILE, PLAN_FILE, results_folder

_STATED = re.compile(r"^version = ([12])$", re.MULTILINE)
_SAMPLE_ROWS = 5000


def version_of_files(files: Iterable[Path]) -> Version:
    """That of the first file to tell, by the config.toml with it or by its target numbers.

    Files that tell nothing, as the mission's own, are of the flown model.
    """
    for file in filter(Path.is_file, files):  # a pipe can be read only once
        if stated := _STATED.search(text_if_any(results_folder(file) / CONFIG_FILE)):
            return 1 if stated[1] == "1" else 2
        with suppress(InputError), collected_warnings():
            table = next(table_parts(file, [PLAN_LAYOUT, LIST_LAYOUT]))
            listed = from_plan_or_list(table.take(np.arange(len(table))[:_SAMPLE_ROWS]), IDEALISED)
            if (all_sky := listed.survey > 0).any():
                return 1 if (listed.target[all_sky] != NO_TARGET).any() else 2
    return FLOWN.version


def saved_config(folder: Path, instead: Path | None = None, file: Path | None = None) -> Config:
    """The config in `instead`; else the folder's config.toml; else the default.

    Where that tells no version, it is that of the folder's plan or list, or of `file`.
    """
    saved = folder / CONFIG_FILE
    files = [file] if file else [folder / PLAN_FILE, folder / LIST_FILE]
    return load_config(instead or (saved if saved.exists() else None), version_of_files(files))
