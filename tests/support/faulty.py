"""Faults put into a service on purpose, as scripts for `Deployment.altered`."""

# Seeds 1 to 4 each give selection one fault.
FAULTY_SELECTION = """
from msgspec.structs import replace
from sps_common.model.config import Limits, Timing
from sps_selection import core, service

class Faulty(core.Planner):
    def __init__(self, job, snapshot):
        self.seed = job.seed
        quick = Timing(slew_s=tuple(one - 5 for one in Timing().slew_s))
        wrong = {1: {"limits": Limits(zenith_deg=60)}, 2: {"timing": quick}}.get(job.seed, {})
        super().__init__(replace(job, config=replace(job.config, **wrong)), snapshot)

    def advance(self, *chunks):
        for step in super().advance(*chunks):
            if self.seed == 3 and step.seq == 20:
                step = replace(step, origin=step.attitude)
            if self.seed == 4 and step.station:
                step = replace(step, station="Troll" if step.station != "Troll" else "Svalbard")
            yield step

service.planner_for = Faulty
"""
