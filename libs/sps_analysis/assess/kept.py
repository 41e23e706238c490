"""Assessments kept in the user's cache, so that a report need not repeat what was just found.

A file's name is a digest of all that an assessment depends on: the exposures, the config and the
code. So it is never stale. A fault in the cache costs an assessment, and nothing else.
"""

import hashlib
import os
import uuid
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

import sps_common
from sps_analysis.assess.core import Maps, assess_with_maps
from sps_analysis.assess.deep import DeepMap
from sps_analysis.assess.figures import Assessment
from sps_common.files.observations import Observations
from sps_common.model.config import Config

FORMAT, VERSION = "sps-kept-assessment", 1
DEEP_STAGES = 40  # in which a report draws the deep fields' growth
LEAST_EXPOSURES = 10_000  # fewer are assessed too quickly to be worth a file
MOST_KEPT = 4

_SURVEY_MAPS = ("completeness", "last_gain_s", "spectrum_days")
_DEEP_PARTS = [one.name for one in fields(DeepMap)]


def _code_digest() -> bytes:
    folders = Path(__file__).parent, Path(sps_common.__file__).parent
    files = (file for folder in folders for file in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).digest()


_CODE = _code_digest()  # taken now, for the source that is running


def assess_and_keep(observations: Observations, config: Config) -> tuple[Assessment, Maps]:
    """Assess afresh, with the maps that a report needs, and keep the result for `kept_or_new`."""
    return _assessed(observations, config, _file_for(observations, config))


def kept_or_new(observations: Observations, config: Config) -> tuple[Assessment, Maps]:
    """What `assess_and_keep` gives, from the cache if that has it whole."""
    if file := _file_for(observations, config):
        with suppress(Exception):  # a damaged zip file can raise anything
            return _read(file)
    return _assessed(observations, config, file)


def _assessed(listed: Observations, config: Config, file: Path | None) -> tuple[Assessment, Maps]:
    found, maps = assess_with_maps(listed, config, DEEP_STAGES)
    if file:
        with suppress(OSError):
            _write(file, found, maps)
    return found, maps


def _file_for(listed: Observations, config: Config) -> Path | None:
    if len(listed) < LEAST_EXPOSURES:
        return None
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    except RuntimeError:  # there is no home
        return None
    stated = FORMAT, VERSION, _CODE, np.__version__, config, listed.programs, len(listed)
    digest = hashlib.sha256(msgspec.msgpack.encode(stated))
    for column in fields(listed):
        if column.name not in ("programs", "obs_id"):
            digest.update(np.ascontiguousarray(getattr(listed, column.name)).data)
    return root / "sps" / "assessments" / f"{digest.hexdigest()}.npz"


def _heading(file: Path) -> str:
    return f"{FORMAT} {VERSION} {file.name}"


def _write(file: Path, found: Assessment, maps: Maps) -> None:
    arrays: dict[str, Any] = {"heading": _heading(file), "figures": msgspec.json.encode(found)}
    arrays["deep_stages_s"] = maps.deep_stages_s
    for name in (*_SURVEY_MAPS, "progress", "half_channel"):
        arrays |= {f"{name} {key}": one for key, one in getattr(maps, name).items()}
    for name, deep in maps.deep.items():
        arrays |= {f"{part} {name}": getattr(deep, part) for part in _DEEP_PARTS}
    file.parent.mkdir(parents=True, exist_ok=True)
    part = file.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        with part.open("wb") as opened:
            np.savez(opened, **arrays)
        part.replace(file)
    finally:
        part.unlink(missing_ok=True)
    # What a killed process left half written goes in its turn.
    ours = [*file.parent.glob("*.npz"), *file.parent.glob("*.part")]
    for old in sorted(ours, key=lambda one: one.stat().st_mtime_ns)[:-MOST_KEPT]:
        old.unlink()


def _read(file: Path) -> tuple[Assessment, Maps]:
    with file.open("rb") as opened, np.load(opened) as zipped:
        if zipped.zip.testzip() or zipped["heading"] != _heading(file):
            raise ValueError("the file is damaged, or is another's")
        arrays = {name: one if one.ndim else one.item() for name, one in zipped.items()}
    found = msgspec.json.decode(arrays["figures"], type=Assessment)
    numbers = [one.survey for one in found.surveys]
    return found, Maps(
        half_channel={
            one.surveys: arrays[f"half_channel {one.surveys}"] for one in found.half_channel
        },
        deep={
            name: DeepMap(*(arrays[f"{part} {name}"] for part in _DEEP_PARTS))
            for name in found.deep.fields
        },
        deep_stages_s=arrays["deep_stages_s"],
        progress={n: tuple(arrays[f"progress {n}"]) for n in numbers},
        **{name: {n: arrays[f"{name} {n}"] for n in numbers} for name in _SURVEY_MAPS},
    )
