"""The event contract as an AsyncAPI document. `make contract` writes it."""

import inspect
import json
from typing import Any, NamedTuple

import msgspec

from sps_common.messages import events, subjects
from sps_common.messages.subjects import Key
from sps_common.model.steps import Step


class _Channel(NamedTuple):
    address: str
    message: type
    sent_by: str


_KEY = Key("plan", "{request_id}")


def _in_lane(subject: str) -> str:
    return subject.replace(".plan.", ".{lane}.")


_CHANNELS = {
    "request": _Channel(_in_lane(_KEY.request), events.PlanRequest, "planner"),
    "accepted": _Channel(_in_lane(_KEY.event("accepted")), events.PlanAccepted, "coverage"),
    "step": _Channel(_in_lane(_KEY.event("step")), Step, "selection"),
    "completed": _Channel(_in_lane(_KEY.event("completed")), events.PlanCompleted, "coverage"),
    "failed": _Channel(_in_lane(_KEY.event("failed")), events.PlanFailed, "coverage"),
    "uplink": _Channel(subjects.UPLINK_REPORT, events.UplinkReport, "ground"),
    "uplinked": _Channel("{inbox}", events.UplinkAnswer, "coverage"),
    "flags": _Channel(subjects.GLITCH_FLAGS, events.GlitchFlags, "pipeline"),
    "report": _Channel(subjects.GLITCH_FLAGS, events.PipelineReport, "pipeline"),
    "answer": _Channel(subjects.GLITCH_ANSWER + ".{sequence}", events.GlitchAnswer, "coverage"),
    "more": _Channel(
        subjects.GLITCH_ANSWER + ".{sequence}.{part}", events.GlitchAnswer, "coverage"
    ),
    "dead": _Channel(subjects.GLITCH_DEAD + ".{sequence}", events.DeadLetter, "coverage"),
}
_PARAMETERS = {
    "lane": {"description": "A real plan, or a dry run", "enum": ["plan", "dryrun"]},
    "request_id": {"description": f"Chosen by the planner: {subjects.REQUEST_ID_PATTERN}"},
    "inbox": {"description": "The reply subject of the request"},
    "sequence": {"description": "The sequence that the server gave the glitch message"},
    "part": {"description": "From 1 to the `more` of the first answer"},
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
        [channel.message for channel in _CHANNELS.values()],
        ref_template="#/components/schemas/{name}",
    )
    channels, operations = {}, {}
    for (name, (address, message, sent_by)), payload in zip(
        _CHANNELS.items(), payloads, strict=True
    ):
        channels[name] = {
            "address": address,
            "description": f"Published by user `{sent_by}`.",
            "parameters": {key: one for key, one in _PARAMETERS.items() if f"{{{key}}}" in address},
            "messages": {message.__name__: {"payload": payload}},
        }
        operations[name] = {
            "action": "send" if sent_by in subjects.SERVICES else "receive",
            "summary": (inspect.getdoc(message) or "").partition("\n")[0],
            "channel": {"$ref": f"#/channels/{name}"},
        }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "SPS events", "version": "1"},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": _as_draft_7(schemas)},
    }


if __name__ == "__main__":
    print(json.dumps(asyncapi(), indent=1, ensure_ascii=False))
