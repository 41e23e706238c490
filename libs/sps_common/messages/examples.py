"""An example of each public message, for the AsyncAPI document. The values are made up."""

from typing import Any

_PLAN, _DIGEST = "2025W34_1A", "9f2c" * 16
_START, _END = "2025-08-18T00:00:00Z", "2025-08-21T12:00:00Z"
_HEADING = {
    "version": 1, "request_id": "monday", "plan_id": _PLAN, "dry_run": False,
    "start_s": 808747269.184, "end_s": 809049669.184, "start_utc": _START, "end_utc": _END,
    "policy": "lookahead", "seed": 0, "supersedes": [],
}  # fmt: skip
_ATTITUDE = {"lon_deg": 55.0, "lat_deg": 60.0, "pa_deg": 0.0}
_QUATERNION = [0.1352049326, 0.0545733172, 0.9521542812, 0.2685956144]
_STANDING = {
    "version": 1,
    "state": "unsafe",
    "from_utc": _START,
    "until_utc": _END,
    "limit": "zenith",
    "first_utc": "2025-08-18T00:41:07Z",
    "cause": {"kind": "predict", "about": "the predict 'tuesday.tle'", "by": "fds"},
    "problem_counts": {"limit_broken": 1},
    "fact_sequence": 12,
}
_SPECIAL = {"name": "NGC 6543", "ra": 269.639, "dec": 66.633, "start": _START, "end": _END}
_FLAGGED = f"{_PLAN}_0321_3"

# By the name of its channel.
EXAMPLES: dict[str, dict[str, Any]] = {
    "request": {"period": "2025W34_1", "by": "planning", "reason": "the weekly plan"},
    "accepted": _HEADING | {"verdict": {"result": "pending"}},
    "step": {
        "version": 1, "plan_id": _PLAN, "seq": 1, "kind": "safe_pointing",
        "start_s": 808747269.184, "arrive_s": 808747269.184, "end_s": 808747289.184,
        "start_utc": _START, "arrive_utc": _START, "end_utc": "2025-08-18T00:00:20Z",
        "origin": _ATTITUDE, "origin_quaternion": _QUATERNION,
        "attitude": _ATTITUDE, "quaternion": _QUATERNION, "slew_deg": 0.0,
        "recorder_gbit": 0.0, "mean_panel_deg": 18.0, "reason": {"rule": "initial_attitude"},
    },
    "completed": _HEADING | {
        "verdict": {"result": "passed", "joined": True},
        "step_count": 820,
        "digest": _DIGEST,
        "summary": {
            "exposures": 2200, "good_exposures": 2080, "good_deep_exposures": 420, "contacts": 14,
            "safe_pointings": 60, "recorder_peak_gbit": 52.0, "margins_deg": {"zenith": 0.1},
        },
        "notices": [],
    },
    "failed": {
        "version": 1, "request_id": "monday", "plan_id": _PLAN, "code": "conflict",
        "cause": "it is not clear of the outage at 2025-08-20T06:00:00Z",
    },
    "uplink": {"plan_id": _PLAN, "digest": _DIGEST, "by": "ground"},
    "uplinked": {"version": 1, "outcome": "applied", "uplinked_until_utc": _END},
    "predict": {"name": "tuesday.tle", "text": "1 63182U ...\n2 63182 ...\n", "by": "fds"},
    "passes": {
        "passes": [{"station": "Svalbard", "start": "2025-08-18T03:12:00Z", "status": "missed"}],
        "reason": "the antenna was iced",
    },
    "outages": {
        "outages": [{"start": "2025-08-20T06:00:00Z", "end": "2025-08-20T18:00:00Z"}],
        "reason": "safe mode",
    },
    "telemetry": {"time": "2025-08-20T18:00:00Z", "quaternion": _QUATERNION, "recorder_gbit": 310},
    "flown": {
        "name": "monday.csv",
        "text": "start_utc,lon_deg,lat_deg,pa_deg\n2025-08-18T00:02:00Z,55.0,60.0,0.0\n",
        "complete": True,
    },
    "special": {"special": [_SPECIAL]},
    "answered": {"version": 1, "outcome": "applied", "exposures_lost": 0, "standing": _STANDING},
    "standing": _STANDING,
    "flags": {"obs_ids": [_FLAGGED], "reason": "cosmic rays"},
    "report": {"observations": {_FLAGGED: {"survey_plan_indicator": False}}},
    "answer": {"version": 1, "sequence": 7, "applied": [_FLAGGED]},
    "more": {"version": 1, "sequence": 7, "applied": [f"{_PLAN}_0322_1"]},
    "dead": {"version": 1, "sequence": 8, "error": "the message is malformed", "message": "{"},
}  # fmt: skip
