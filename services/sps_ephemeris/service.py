"""The ephemeris service on the bus: an order in, ephemeris chunks out."""

import hashlib
from functools import lru_cache

from msgspec import UNSET
from msgspec.structs import replace

from sps_common.bus.shell import Shell
from sps_common.bus.stages import run_stage, work_in_hand
from sps_common.messages import subjects
from sps_common.messages.subjects import Key
from sps_common.messages.work import Order, Predict, pack
from sps_common.model.sample_job import sample_job
from sps_ephemeris.continued import continued
from sps_ephemeris.core import ephemeris_chunk
from sps_ephemeris.load import load_orbit
from sps_ephemeris.nominal import nominal_orbit

# Successive plans mostly share a predict.
_load_orbit = lru_cache(maxsize=1)(load_orbit)


def _warm_up() -> None:
    job, _ = sample_job()
    ephemeris_chunk(nominal_orbit(job.config), job, 0)


async def start(shell: Shell) -> None:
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
                predict = Predict(digest, orbit.span_s[1], orbit.span_s[0], orbit.name, work.name)
                await work.put(pack(predict), "predict")

    await shell.warm_up(_warm_up)
    await run_stage(shell, subjects.any_work("order"), stage)
