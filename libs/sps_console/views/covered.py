"""Coverage as the view Sky shows it: its exposures, and their maps and counts."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sps_analysis.assess.core import assessed_surveys
from sps_analysis.report.page import TextTable
from sps_app.covered import covered_exposures
from sps_common.files.observations import Observations, concatenate
from sps_common.files.text import collected_warnings
from sps_common.model.config import Config
from sps_common.model.programs import programs_of
from sps_console.views import maps
from sps_console.words import now_s
from sps_coverage.ledger.file_format import parse_without_ids


class Covered(NamedTuple):
    """The exposures that count in coverage when the ledger had a `mark`, and the surveys' maps."""

    mark: Hashable
    read_s: float
    listed: Observations
    config: Config
    surveys: dict[int, maps.SurveyMap]
    notes: list[str]


def read_covered(mark: Hashable, data: bytes, usual: Config) -> Covered:
    config = (file := parse_without_ids(data)).config or usual
    with collected_warnings() as said:
        listed = covered_exposures(file, "the coverage") if file.config else concatenate([])
    del file
    for name in ("kind", "status", "origin", "go_back"):  # small numbers, held for a long time
        listed = replace(listed, **{name: getattr(listed, name).astype(np.int8)})
    numbers = assessed_surveys(config, np.unique(listed.survey).tolist())
    surveys = {one: maps.survey_map(listed, one, config) for one in numbers}
    return Covered(mark, now_s(), listed, config, surveys, said)


def deep_fields(covered: Covered) -> list[maps.DeepMaps]:
    fields = (one for one in programs_of(covered.config) if one.tile)
    return [maps.deep_maps(covered.listed, one, covered.config) for one in fields]


def progress(covered: Covered) -> TextTable:
    def share(count: int, of: int) -> str:
        return f"{count:,} ({count / max(of, 1):.1%})"

    rows = [
        (f"Survey {number}", share(flown, size), share(planned, size))
        for number, (size, flown, planned, _) in covered.surveys.items()
    ]
    return TextTable([("Targets", "Flown", "Planned"), *rows], "<>>")
