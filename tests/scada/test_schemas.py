"""The committed schemas are current and well formed. test_live.py holds real messages against them."""

import json

import jsonschema

from clearwell_adapters.scada.schemas import RECEIVED, SENT, asyncapi
from tests.scada.peers import node
from tests.support import ROOT, clearwell


def test_the_committed_copies_are_what_the_command_writes(tmp_path):
    assert clearwell("schema", "--out", tmp_path).returncode == 0
    written, committed = (
        {f.name: f.read_text() for f in d.iterdir()} for d in (tmp_path, ROOT / "docs/schemas")
    )
    assert written == committed, "run: clearwell schema --out docs/schemas"
    for name in SENT | RECEIVED:
        jsonschema.Draft7Validator.check_schema(json.loads(written[f"{name}.schema.json"]))
    refused = clearwell("schema", "plans")
    assert refused.returncode == 2 and "plan, dosing" in refused.stderr


def test_the_asyncapi_parser_takes_the_document_and_refuses_a_broken_one():
    def parsed(document):
        return json.loads(node("asyncapi.js").communicate(json.dumps(document))[0])

    document = asyncapi()
    assert parsed(document) == {"errors": [], "channels": len(SENT) + len(RECEIVED)}
    del document["channels"]["plan"]
    assert parsed(document)["errors"]
