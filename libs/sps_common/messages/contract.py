"""The event contract as an AsyncAPI document. `make contract` writes it."""

import inspect
import json
import re
from typing import Any, cast

import msgspec

from sps_common.messages import events, facts, streams, subjects
from sps_common.messages.examples import EXAMPLES
from sps_common.messages.standing import Standing
from sps_common.messages.subjects import Key, Lane
from sps_common.model.steps import Step

_KEY = Key(cast(Lane, "{lane}"), "{request_id}")
# By name: a channel's address, its message, and the users who may send it.
_CHANNELS: dict[str, tuple[str, type, str]] = {
    "request": (_KEY.request, events.PlanRequest, "planner"),
    "accepted": (_KEY.event("accepted"), events.PlanAccepted, "coverage"),
    "step": (_KEY.event("step"), Step, "selection"),
    "completed": (_KEY.event("completed"), events.PlanCompleted, "coverage"),
    "failed": (_KEY.event("failed"), events.PlanFailed, "coverage"),
    "uplink": (subjects.UPLINK_REPORT, events.UplinkReport, "ground planner"),
    "uplinked": ("{inbox}", events.UplinkAnswer, "coverage"),
    "predict": (subjects.fact("predict"), facts.PredictReport, "ground planner"),
    "passes": (subjects.fact("passes"), facts.PassesReport, "ground planner"),
    "outages": (subjects.fact("outages"), facts.OutagesReport, "ground planner"),
    "telemetry": (subjects.fact("telemetry"), facts.TelemetryReport, "ground planner"),
    "flown": (subjects.fact("flown"), facts.FlownReport, "pipeline planner"),
    "special": (subjects.fact("special"), facts.SpecialReport, "planner"),
    "answered": ("{inbox}", events.FactAnswer, "coverage"),
    "standing": (subjects.STANDING, Standing, "coverage"),
    "flags": (subjects.GLITCH_FLAGS, events.GlitchFlags, "pipeline"),
    "report": (subjects.GLITCH_FLAGS, events.PipelineReport, "pipeline"),
    "answer": (subjects.GLITCH_ANSWER + ".{sequence}", events.GlitchAnswer, "coverage"),
    "more": (subjects.GLITCH_ANSWER + ".{sequence}.{part}", events.GlitchAnswer, "coverage"),
    "dead": (subjects.GLITCH_DEAD + ".{sequence}", events.DeadLetter, "coverage"),
}
_PARAMETERS = {
    "lane": {"description": "A real plan, or a dry run", "enum": ["plan", "dryrun"]},
    "request_id": {"description": f"Chosen by the planner: {subjects.REQUEST_ID_PATTERN}"},
    "inbox": {"description": "The reply subject of the request"},
    "sequence": {"description": "The sequence that the server gave the glitch message"},
    "part": {"description": "From 1 to the `more` of the first answer"},
}
_NOT_KEPT = "It is a NATS request or its reply, so send a request again until it is answered."
_ABOUT = (
    "What a ground system, a science pipeline or a planning tool exchanges with SPS. Instants "
    "named `*_s` are TT seconds since J2000, and `*_utc` is the same instant in ISO 8601. A "
    "quaternion has its scalar last, and rotates the line-of-sight axes into ICRF. Ignore fields "
    "that you do not know."
)
_LOGIN = {"type": "userPassword", "description": "A user of deploy/nats/users.conf"}
_SERVERS = {
    "deployed": {
        "host": "{host}:{port}",
        "protocol": "nats",
        "description": "NATS with JetStream. A client's inbox prefix must be `_INBOX_<user>`.",
        "variables": {"host": {"default": "127.0.0.1"}, "port": {"default": "4222"}},
        "security": [_LOGIN],
    }
}


def _as_draft_7(schema: Any) -> Any:
    """AsyncAPI builds on JSON Schema draft 7, which writes tuples differently from msgspec."""
    if isinstance(schema, list):
        return [_as_draft_7(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    names = {"prefixItems": "items", "items": "additionalItems"} if "prefixItems" in schema else {}
    return {names.get(key, key): _as_draft_7(value) for key, value in schema.items()}


def asyncapi() -> dict[str, Any]:
    payloads, schemas = msgspec.json.schema_components(
        [message for _, message, _ in _CHANNELS.values()],
        ref_template="#/components/schemas/{name}",
    )
    channels, operations = {}, {}
    for name, payload in zip(_CHANNELS, payloads, strict=True):
        address, message, sent_by = _CHANNELS[name]
        about, subject = inspect.getdoc(message) or "", re.sub("{.*?}", "plan", address)
        users = " or ".join(f"`{one}`" for one in sent_by.split())
        kept = (
            f"It is kept in {streams.stream_of(subject)}." if streams.find(subject) else _NOT_KEPT
        )
        channels[name] = {
            "address": address,
            "description": f"Published by user {users}. {kept}",
            "parameters": {key: one for key, one in _PARAMETERS.items() if f"{{{key}}}" in address},
            "messages": {
                message.__name__: {
                    "description": about,
                    "payload": payload,
                    "examples": [{"name": name, "payload": EXAMPLES[name]}],
                }
            },
        }
        operations[name] = {
            "action": "send" if sent_by in subjects.SERVICES else "receive",
            "summary": about.partition("\n")[0],
            "channel": {"$ref": f"#/channels/{name}"},
        }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "SPS events", "version": "1", "description": _ABOUT},
        "servers": _SERVERS,
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": _as_draft_7(schemas)},
    }


if __name__ == "__main__":
    print(json.dumps(asyncapi(), indent=1, ensure_ascii=False))
