"""The figures of an assessment, as `sps assess --json` prints them."""

from typing import Literal

from msgspec import Struct

Result = Literal["pass", "fail", "not_finished"]
TOGETHER_DAYS, MANY_SPECTRA = 30, 50


class Survey(Struct, frozen=True, kw_only=True):
    """The completeness of one all-sky survey, and its result.

    Errors are in percentage points: the half-width of a 95% interval. `together_percent` of the sky
    had all its channels within `TOGETHER_DAYS`.
    """

    survey: int
    good_exposures: int
    completeness_percent: float
    sampling_error_percent: float
    band_percent: tuple[float, ...]
    together_percent: float | None = None
    result: Result


class HalfChannel(Struct, frozen=True):
    """The share of half channels that a pair of surveys covers together."""

    surveys: tuple[int, int]
    completeness_percent: float
    sampling_error_percent: float


class DeepField(Struct, frozen=True, kw_only=True):
    """The depth and area of one deep field, or of two together.

    `area_deg2` has a complete spectrum, and `area_50_deg2` 50. With none, `metric` is None.
    """

    good_exposures: int
    metric: float | None
    peak_spectra: int
    area_deg2: float
    area_50_deg2: float | None = None


class DeepSurvey(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The figures of every deep field, and their result.

    The requirement is on `both`, which is north plus south. `added` is by short name.
    """

    north: DeepField
    south: DeepField
    both: DeepField
    result: Result
    added: dict[str, DeepField] = {}

    @property
    def fields(self) -> dict[str, DeepField]:
        """Every field, by its short name."""
        return {"north": self.north, "south": self.south, **self.added}

    @property
    def good_exposures(self) -> int:
        return sum(one.good_exposures for one in self.fields.values())


class Assessment(Struct, frozen=True, kw_only=True):
    """The figures of a list of exposures, judged against the survey's requirements.

    `ok` means that nothing has failed; `result` is "pass" once every requirement is met.
    `exposures_per_day` and `deep_share` (0 to 1) count good exposures, as the archive does. `notes`
    say what was left out of the files, what is only forecast, and why a metric is None.
    """

    format: Literal["sps-assessment"] = "sps-assessment"
    version: Literal[1] = 1
    ok: bool
    result: Result
    start_utc: str | None
    end_utc: str | None
    days: float
    exposures: int
    good_exposures: int
    saa_exposures: int
    glitched_exposures: int
    exposures_per_day: float
    deep_share: float
    required_completeness_percent: float
    required_deep_metric: float
    surveys: tuple[Survey, ...]
    half_channel: tuple[HalfChannel, ...]
    deep: DeepSurvey
    notes: tuple[str, ...] = ()

    @property
    def worst_completeness_percent(self) -> float:
        return min(one.completeness_percent for one in self.surveys)
