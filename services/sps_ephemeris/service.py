"""The ephemeris service on the bus: an order in, ephemeris chunks out.

It also gives coverage the sky on a new predict, on which the plans in force are checked.
"""

import hashlib
from functools import lru_cache

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from sps_common.bus.shell import Shell
from sps_common.bus.stages import run_stage, work_in_hand
from sps_common.errors import SpsError
from sps_common.messages import subjects
from sps_common.messages.subjects import Key
from sps_common.messages.work import Order, Predict, SkyAnswer, SkyRequest, from_json, pack
from sps_common.model.sample_job import sample_job
from sps_ephemeris.continued import continued
from sps_ephemeris.core import ephemeris_chunk, sky_at
from sps_ephemeris.load import load_orbit
from sps_ephemeris.nominal import nominal_orbit

# Successive plans mostly share a predict.
_load_orbit = lru_cache(maxsize=2)(load_orbit)
_MOST_SPANS = 2000  # so that the answer fits any bus


def _warm_up() -> None:
    job, _ = sample_job()
    ephemeris_chunk(nominal_orbit(job.config), job, 0)


def _sky_answer(data: bytes, asked: SkyRequest) -> SkyAnswer:
    orbit = _load_orbit(data, asked.orbit.name, asked.config, asked.orbit.satellite)
    if asked.times:
        return SkyAnswer(sky=pack(sky_at(orbit, np.linspace(*asked.times))))
    return SkyAnswer(orbit.spans_s[-_MOST_SPANS:], orbit.begins_s, orbit.epoch_s)


async def start(shell: Shell, is_brief: bool = False) -> None:
    """A service that `is_brief` works out only the dates that it is asked for."""
    bus = shell.bus

    async def stage(key: Key, order: Order, _: bytes) -> None:
        job, source, digest, work = order.job, order.orbit, None, work_in_hand()
        if source is None:
            orbit = await shell.compute(nominal_orbit, job.config)
        else:
            text = source.text or ""
            data = await bus.get_file(source.digest) if source.digest else text.encode()
            orbit = await shell.compute(
                _load_orbit, data, source.name, job.config, source.satellite
            )
            if (from_s := source.continue_from_s) is not UNSET:
                orbit = await shell.compute(continued, orbit, from_s, job.end_s, job.config)
            digest = hashlib.sha256(data).hexdigest()
        await shell.compute(orbit.check_span, job.start_s, job.end_s)
        for index in range(job.chunk_count):
            chunk = await shell.compute(ephemeris_chunk, orbit, job, index)
            await work.put(pack(replace(chunk, order=work.name)), "ephemeris", index)
            if index == 0:  # after the chunk, which the first step waits for
                first_s, last_s = orbit.span_s
                predict = Predict(digest, last_s, first_s, orbit.name, work.name, orbit.epoch_s)
                await work.put(pack(predict), "predict")

    async def sky(data: bytes) -> SkyAnswer:
        try:
            asked = from_json(data, SkyRequest, "request")
            file = await bus.get_file(asked.orbit.digest or "none")
            return await shell.compute(_sky_answer, file, asked)
        except Exception as error:
            return SkyAnswer(
                error=(str(error) if isinstance(error, SpsError) else repr(error))[:2000]
            )

    if not is_brief:
        await shell.warm_up(_warm_up)
    await run_stage(shell, subjects.any_work("order"), stage)
    bus.may_be_denied.add(subjects.SKY)
    await shell.answer(subjects.SKY, sky)
