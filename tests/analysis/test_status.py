import json

import pytest

import starmec
from tests.commands import cli

pytestmark = pytest.mark.slow


def test_status_and_the_report_say_when_solver_revisions_are_mixed(store):
    assert starmec.status(store).mixed_revisions == ()
    root = json.loads((store / "zarr.json").read_text(encoding="utf-8"))
    runs = json.loads(root["attributes"]["runs"])
    runs[0]["solved"]["es"]["joint"] = 1
    root["attributes"]["runs"] = json.dumps(runs)
    (store / "zarr.json").write_text(json.dumps(root), encoding="utf-8")
    (sentence,) = json.loads(cli("status", store, "--json").stdout)["mixed_revisions"]
    assert "--recompute es" in sentence
    assert sentence in cli("status", store).stdout
    assert "--recompute es" in starmec.report(store).read_text(encoding="utf-8")
