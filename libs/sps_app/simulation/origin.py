"""The coverage that a forecast starts from: a state folder, a coverage file or flown exposures."""

import hashlib
from pathlib import Path
from typing import NamedTuple

from sps_app.client.opening import Address
from sps_app.coverage_import import ModelFiles, read_coverage_or_table, read_flown
from sps_app.inputs import PredictFile
from sps_app.operations.coverage import coverage_of, export_coverage
from sps_app.simulation.scenario import Origin
from sps_app.stack.local import Say
from sps_common.errors import InputError
from sps_common.files.text import printable
from sps_common.model.config import Config
from sps_common.model.in_force import Timeline
from sps_common.plans.names import CONFIG_FILE, LIST_FILE
from sps_coverage.ledger import file_format
from sps_coverage.ledger.core import Ledger


class StartingCoverage(NamedTuple):
    """A coverage-to-date file, the model to go on with, and the predict that it brings, if any.

    `lost_predict` names a predict that its last plan was on, and that it does not hold.
    """

    origin: Origin
    data: bytes
    config: Config
    predict: PredictFile | None
    lost_predict: str | None


def read_coverage(path: Path, model: ModelFiles, say: Say) -> bytes:
    """The coverage-to-date file that a state folder, such a file or a table of exposures gives."""
    if path.is_dir() and not (path / LIST_FILE).is_file():
        return Address(path, None, say).run(export_coverage)
    if path.is_dir():  # of a plan or a simulation
        saved, path = path / CONFIG_FILE, path / LIST_FILE
        model = model._replace(config=model.config or (saved if saved.is_file() else None))
    if isinstance(found := read_coverage_or_table(path), bytes):
        return found
    return file_format.expanded(coverage_of(read_flown(found, model.for_file(path))[0]))


def read_starting_coverage(path: Path, model: ModelFiles, say: Say) -> StartingCoverage:
    data = read_coverage(path, model, say)
    file = file_format.parse(data, path)
    if not (end := Timeline(file.plans).last):
        raise InputError("the coverage is empty, so there is nothing to go on from", path)
    ledger = Ledger.from_file(file)
    last = ledger.settings()
    config = model.for_coverage(last.config)
    ledger.check_config(config)
    origin = Origin(printable(path.absolute().name), hashlib.sha256(data).hexdigest(), end.end_s)
    source = last.orbit
    if source and file.predict:
        predict = PredictFile(file.predict, source.name, source.satellite)
        return StartingCoverage(origin, data, config, predict, None)
    return StartingCoverage(origin, data, config, None, source.name if source else None)
