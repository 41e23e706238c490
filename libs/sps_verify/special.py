"""Checks that special exposures are those that were asked for."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from msgspec.structs import astuple

from sps_common.astro.attitude import axes_from_quats, icrf_to_ecliptic, quats_from_angles
from sps_common.files.plan_file import TIME_TOLERANCE_S
from sps_common.model.focal_plane import band_table, on_detectors
from sps_common.model.jobs import PlanJob, SkySource
from sps_common.model.sources import Track
from sps_common.model.special import real_plane, slots_of
from sps_common.model.steps import Step
from sps_verify.verdict import Findings

_WAVELENGTH_CHANNELS = 0.5


def check_special(steps: Sequence[Step], job: PlanJob, sky: SkySource, findings: Findings) -> None:
    """Each is still pending, lies in its window, and has the source on its band at mid-exposure."""
    if not (visits := [(step, step.special) for step in steps if step.special]):
        return
    plane, given = real_plane(job.config), {one.request.id: one for one in job.special}
    exposures = [one for step, _ in visits for one in step.exposures]
    middles_s = np.array([(one.start_s + one.end_s) / 2 for one in exposures])
    observer_km = icrf_to_ecliptic(sky(middles_s).position_km)
    angles_deg = np.array([astuple(one.attitude) for one in exposures])
    axes = axes_from_quats(quats_from_angles(*angles_deg.T))
    slopes = band_table(plane)[-1]
    pending = {one.id: set(given[one.id].pending) for _, one in visits if one.id in given}
    track_of = cache(lambda request_id: Track(given[request_id].request.positions))
    rows = slice(0, 0)
    for step, visit in visits:
        rows = slice(rows.stop, rows.stop + len(step.exposures))
        wanted, left, cause = set(visit.slots), pending.get(visit.id, set()), None
        first, last = step.exposures[0], step.exposures[-1]
        if not (wanted <= left and len(wanted) == len(step.exposures)):
            cause = "is not one that is pending"
        else:
            left -= wanted
            request = given[visit.id].request
            source = track_of(visit.id).directions(middles_s[rows], observer_km[rows])
            seen = on_detectors(np.einsum("nij,ni->nj", axes[rows], source), plane)
            band = slots_of(request, plane).band[list(visit.slots)] - 1
            wavelength_um = seen.wavelength_um[np.arange(len(band)), band]
            off = np.log(wavelength_um / (request.wavelength_um or wavelength_um))
            off_channels = np.abs(off / slopes[band]) * 60 / plane.channel_arcmin
            outside_s = max(request.start_s - first.start_s, last.end_s - request.end_s)
            if not (off_channels <= _WAVELENGTH_CHANNELS).all():
                cause = "does not have the source on the band or at the wavelength asked for"
            elif outside_s > TIME_TOLERANCE_S:
                cause = "lies outside the request's window"
        if cause:
            message = f"the visit for special request {visit.id} {cause}"
            findings.add("special", "requirement", first.start_s, message, job.plan_id, 0)
