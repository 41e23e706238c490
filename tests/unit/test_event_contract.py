import json
from pathlib import Path

from sps_common.contract import asyncapi

PUBLISHED = Path(__file__).parents[2] / "docs" / "asyncapi.json"


def test_the_published_contract_is_what_the_structs_give():
    generated = json.loads(json.dumps(asyncapi()))
    assert json.loads(PUBLISHED.read_text("utf-8")) == generated, "run `make contract`"
