"""How much repairs keep, over seeded half weeks on the flown orbit."""

import argparse
from collections import defaultdict

import numpy as np

import repairing
from repairing import HOUR_S, Planning, from_a_safe_start, kept_share, target_share
from sps_common.astro.timescale import DAY_S
from sps_common.files.time_text import parse_time
from sps_common.model.jobs import POLICY_NAMES

FIRST_S = parse_time("2025-05-01")
# The least share that each case must keep, in target and time or else in target alone.
TARGETS = {
    "nothing to repair": 1.0,
    "a 2-hour outage": 0.9,
    "four special exposures": 0.95,
    "one pass moved": 0.95,
    "a predict 1 s off": 0.0,
    "a predict 100 s off (targets)": 0.8,
}


def trial(seed, policy):
    """For each case: the share that is kept, and the number of spans to reload."""
    random, base = np.random.default_rng(seed), Planning(repairing.flown_orbit(), policy=policy)
    base.usual["seed"] = seed
    base.plan(start=FIRST_S + random.uniform(0, 205) * DAY_S)
    old = base.plan().steps
    ahead = old[random.integers(1, 40) :]
    start_s, end_s = ahead[0].start_s, old[-1].end_s
    outage = repairing.outage_at(random.uniform(start_s + HOUR_S, end_s - 3 * HOUR_S))
    inside = [s for s in old if s.survey and start_s + 4 * HOUR_S < s.start_s < end_s - 4 * HOUR_S]
    special = repairing.special_near(inside[random.integers(len(inside))])
    passes = repairing.with_one_moved(ahead, random.integers(len(repairing.contacts(ahead))))
    sign = random.choice([-1, 1])
    made = {
        "nothing to repair": base.fork().repair(start_s),
        "a 2-hour outage": base.fork().repair(start_s, outages=outage),
        "four special exposures": base.fork().repair(start_s, special=(special,)),
        "one pass moved": base.fork().repair(start_s, passes=passes),
        "a predict 1 s off": from_a_safe_start(base.fork(sign), ahead),
        "a predict 100 s off (targets)": from_a_safe_start(base.fork(100 * sign), ahead),
    }
    found = {}
    for case, one in made.items():
        span_s = (outage[0].start, outage[0].end) if "outage" in case else None
        from_s = one.steps[0].start_s
        share = kept_share(old, one.steps, from_s, span_s)
        share = target_share(old, one.steps, from_s) if "targets" in case else share
        found[case] = share, len(one.repair.reload)
    return found, made["four special exposures"].special[0].done


def main(count):
    print("| Case | Policy | Kept: median | Worst | Spans to reload: median |")
    print("|---|---|---|---|---|")
    missed, served = [], 0
    for policy in POLICY_NAMES:
        figures = defaultdict(list)
        for seed in range(count):
            found, done = trial(seed, policy)
            served += done == 4
            for case, row in found.items():
                figures[case].append(row)
        for case, rows in figures.items():
            shares, spans = np.transpose(rows)
            print(
                f"| {case} | {policy} | {np.median(shares):.1%} | {shares.min():.1%} | "
                f"{np.median(spans):.0f} |"
            )
            missed += [f"{case}, {policy}"] * bool(shares.min() < TARGETS[case])
    print(f"{served} of {2 * count} special requests got all four exposures")
    print(f"missed: {'; '.join(missed)}" if missed else "every share is on target")
    return int(bool(missed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half-weeks", type=int, default=20)
    raise SystemExit(main(parser.parse_args().half_weeks))
