"""What was being observed at a time, where only a list of exposures is kept."""

from typing import Literal

import numpy as np
from msgspec import Struct

from sps_common.astro.attitude import angles_from_quats, icrf_quats
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.observations import ORIGINS, STATUSES, Observations
from sps_common.files.text import quoted
from sps_common.model.config import Config
from sps_common.model.names import read_exposure_id
from sps_common.model.steps import Attitude

NO_REASONS = "A list of exposures keeps no steps or scores; only a folder from `sps plan` has those"


class ListedExposure(Struct, frozen=True, kw_only=True):
    """One exposure of a list. `ra_deg` and `dec_deg` are its boresight's, in ICRS."""

    obs_id: str
    start_utc: str
    end_utc: str
    kind: str
    survey: int | None
    target: int
    status: str
    origin: str
    attitude: Attitude
    ra_deg: float
    dec_deg: float


class ExposureAnswer(Struct, frozen=True, kw_only=True):
    """The exposure that is under way at a time, if any, and those before and after that time."""

    version: Literal[1] = 1
    ok: bool = True
    question: Literal["exposure"] = "exposure"
    time_utc: str
    exposure: ListedExposure | None
    before: ListedExposure | None
    after: ListedExposure | None
    notes: tuple[str, ...] = (f"{NO_REASONS}.",)


def start_of(listed: Observations, obs_id: str) -> float:
    """When the exposure with this id starts. The id may be a long one, or that of an image."""
    parts = read_exposure_id(obs_id.strip())
    names = [obs_id.strip(), obs_id.strip().upper(), *([parts.short] if parts else [])]
    if not len(rows := np.flatnonzero(np.isin(listed.obs_id, names) & (listed.obs_id != ""))):
        raise InputError(f"the list has no exposure {quoted(obs_id)}")
    return float(listed.start_s[rows[0]])


def explain_exposure(time_s: float, listed: Observations, config: Config) -> ExposureAnswer:
    """`listed` is in time order. A time that is over an hour outside it is an `InputError`."""
    length_s = config.timing.exposure_s
    first_s, last_s = listed.start_s[0], listed.start_s[-1] + length_s
    if not first_s - 3600 <= time_s <= last_s + 3600:
        span = f"{format_time(first_s)} to {format_time(last_s)}"
        raise InputError(f"{format_time(time_s)} is outside the exposures, which run from {span}")

    def exposure(row: int) -> ListedExposure | None:
        if not 0 <= row < len(listed):
            return None
        one = listed[row : row + 1]
        ra_deg, dec_deg, _ = angles_from_quats(icrf_quats(one.quats))[0].tolist()
        return ListedExposure(
            obs_id=str(one.obs_id[0]),
            start_utc=format_time(one.start_s[0]),
            end_utc=format_time(one.start_s[0] + length_s),
            kind=str(one.program[0]),
            survey=int(one.survey[0]) or None,
            target=int(one.target[0]),
            status=STATUSES[int(one.status[0])],
            origin=ORIGINS[int(one.origin[0])],
            attitude=Attitude(one.lon_deg.item(), one.lat_deg.item(), one.pa_deg.item()),
            ra_deg=ra_deg,
            dec_deg=dec_deg,
        )

    last = int(np.searchsorted(listed.start_s, time_s, "right")) - 1
    is_under_way = last >= 0 and bool(time_s <= listed.start_s[last] + length_s)
    return ExposureAnswer(
        time_utc=format_time(time_s),
        exposure=exposure(last) if is_under_way else None,
        before=exposure(last - is_under_way),
        after=exposure(last + 1),
    )
