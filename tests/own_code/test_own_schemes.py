import shutil
import subprocess
import sys

import numpy as np
import pytest

import starmec
from tests.commands import OWN_SCHEMES, cli, finish, read, start, tiny, with_own, write_toml
from tests.problems import textbook_rate

pytestmark = pytest.mark.slow


def test_an_added_scheme_solves_only_its_cells_and_is_recomputed_alone(tmp_path):
    source = shutil.copy(OWN_SCHEMES, tmp_path / "mine.py")
    starmec.run(tiny(), "a.zarr", workers=1)
    before = read("a.zarr")
    grown = write_toml(
        tmp_path / "a.toml", tiny(scheme=["es", "mine"]) | {"schemes": {"mine": "mine.py:even"}}
    )
    assert starmec.run(grown, "a.zarr", workers=1).done == 6
    first = read("a.zarr").rate.sel(scheme="mine")

    source.write_text(source.read_text().replace("0.6", "0.3"))
    refused = cli("run", grown, "--store", "a.zarr")
    assert refused.exit_code == 2
    assert "--recompute mine" in refused.stderr
    starmec.run(grown, "a.zarr", workers=1, recompute="mine")
    after = read("a.zarr")
    assert after.sel(scheme=["es", "no_ris"]).equals(before)  # `seconds` too: nothing was solved again
    assert (after.rate.sel(scheme="mine") != first).all()


def test_the_score_is_starmecs_and_the_archive_is_safe_from_the_scheme(tmp_path):
    campaign = write_toml(tmp_path / "a.toml", with_own("tampers", "even", "amplifies"))
    status, out, _ = finish(start("run", campaign, "--workers", 1))
    assert status == 1
    assert "3 failed: infeasible design: |phi_t|^2 + |phi_r|^2 must be 1" in out
    assert "chatter" not in out
    rate = read("data/a.zarr").rate.squeeze()
    assert np.array_equal(rate.sel(scheme="tampers"), rate.sel(scheme="even"))
    links = read("data/a.zarr", "channels/M3_N2_K2").sel(seed=2)
    design = read("data/a.zarr", "solutions/M3_N2_K2").sel(seed=2, scheme="tampers")
    channels = starmec.Channels(*(links[name].values for name in ("h_d", "h_s", "G", "transmit_side")))
    parts = (design[name].values for name in ("phi_t", "phi_r", "energy_fraction", "receiver"))
    assert rate.sel(seed=2, scheme="tampers") == pytest.approx(textbook_rate(channels, *parts))


def test_declared_constraints_of_an_installed_module_are_checked():
    schemes = {"mine": {"function": "tests.data.schemes:even", "constraints": "ms"}}
    summary = starmec.run(tiny(scheme="mine") | {"schemes": schemes}, "a.zarr", workers=1)
    assert summary.failed == 3
    assert "wholly transmit or wholly reflect" in summary.failures[0].reason


def test_reading_a_store_runs_none_of_its_code(tmp_path):
    source = shutil.copy(OWN_SCHEMES, tmp_path / "mine.py")
    starmec.run(tiny(scheme=["es", "mine"]) | {"schemes": {"mine": "mine.py:even"}}, "a.zarr", workers=1)
    source.write_text(f"open({str(tmp_path / 'imported')!r}, 'w')")
    commands = ["status"], ["verify"], ["verify", "--repair"], ["stats"], ["plot"], ["report"], ["resume"]
    for command in [*commands, ["export", "a.nc"], ["merge", "a.zarr", "-o", "b.zarr"]]:
        assert cli(command[0], "a.zarr", *command[1:]).exit_code == 0
    assert not (tmp_path / "imported").exists()


NOTEBOOK = """
import numpy as np, starmec
SHARE = {share}
def mine(problem):
    return starmec.Design(np.ones(3), np.zeros(3), np.full(2, SHARE))
print(starmec.run({campaign}, "a.zarr", schemes={{"mine": mine}}, workers=1).done)
"""


def test_a_function_with_no_file_and_no_main_guard():
    def session(share):
        program = NOTEBOOK.format(share=share, campaign=tiny(scheme="mine"))
        return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)

    assert session(0.5).stdout == session(0.5).stdout == "3\n"
    assert "--recompute mine" in session(0.4).stderr
