"""Plans and replans from a real ledger, in folders as `sps plan` writes them but for the page."""

from functools import partial

from msgspec.structs import replace

from sps_app.pipeline import plan_steps
from sps_common.messages.events import PlanCompleted, PlanRequest, steps_digest
from sps_common.messages.subjects import Key
from sps_common.messages.work import to_json
from sps_common.plans.folder import PlanFolder
from sps_common.plans.notes import read_notes, write_notes
from sps_common.plans.plan import Plan
from sps_coverage.ledger.announcements import event_heading, plan_summary
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.gate import check_plan
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit


class Survey:
    """`plans` has each plan and `steps` its steps, by the name of its folder in `root`."""

    def __init__(self, root):
        self.root, self.ledger, self.steps, self.plans = root, Ledger(), {}, {}

    def plan(self, name, orbit=None, dry_run=False, **request):
        admission = self.ledger.admit(PlanRequest(**request))
        job, notices, folder = admission.job, list(admission.notices), self.root / name
        orbit = orbit or nominal_orbit(job.config)
        snapshot = self.ledger.snapshot(admission)
        steps = tuple(plan_steps(orbit, job, snapshot, notices))
        verdict = check_plan(admission, steps, partial(sky_at, orbit), snapshot.state)
        if not dry_run:
            self.ledger.commit(admission, steps)
        payloads = list(map(to_json, steps))
        completed = PlanCompleted(
            **event_heading(Key.checked(name, False), admission),
            step_count=len(steps),
            digest=steps_digest(payloads),
            summary=plan_summary(steps, verdict),
            notices=tuple(notices),
        )
        sky = partial(sky_at, orbit)
        self.plans[name] = Plan(completed, steps, payloads, job.config, sky, orbit.name)
        PlanFolder.write(folder, self.plans[name])
        self.steps[name] = steps
        return steps

    def exposure_ids(self, *names):
        """The exposures of these plans, each up to the start of the next."""
        ends_s = [*(self.steps[name][0].start_s for name in names[1:]), float("inf")]
        return [
            one.obs_id
            for name, end_s in zip(names, ends_s, strict=True)
            for step in self.steps[name]
            for one in step.exposures
            if step.start_s < end_s
        ]


def change_notes(folder, **changes):
    write_notes(folder, replace(read_notes(folder), **changes))
