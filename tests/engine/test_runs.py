import json
import runpy
import signal

import numpy as np
import pytest
import xarray as xr
import zarr

import starmec
from starmec.errors import InputError
from tests.commands import OWN_SCHEMES, assert_same_bits, cli, contents, read, tiny, with_own, write_toml
from tests.problems import PAPER_SCHEMES, textbook_rate

SCHEMES = [*PAPER_SCHEMES, "time_switching", "random_phase"]
WHOLE = tiny(
    seeds=3, M=[1, 4, 7], N=[1, 3], K=[1, 3], scheme=SCHEMES, direct_loss_db=[0, 20], phase_bits=[0, 2]
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    store = tmp_path_factory.mktemp("whole") / "whole.zarr"
    summary = starmec.run(WHOLE, store, workers=1)
    assert summary.done == summary.total == 3 * 12 * 9 * 4
    return store


def test_stored_rates_follow_from_the_archive_by_the_papers_equations(whole):
    rate = read(whole).rate.sel(M=4, N=3, K=3)
    links, designs = read(whole, "channels/M4_N3_K3"), read(whole, "solutions/M4_N3_K3")
    assert links.G.dims == ("seed", "direct_loss_db", "element", "antenna")
    for seed, scheme, loss, bits in np.ndindex(rate.shape):
        c, d = (
            links.isel(seed=seed, direct_loss_db=loss),
            designs.isel(seed=seed, scheme=scheme, direct_loss_db=loss, phase_bits=bits),
        )
        channels = starmec.Channels(c.h_d.values, c.h_s.values, c.G.values, c.transmit_side.values)
        split = d.time_split.item() if "time" in SCHEMES[scheme] else None
        again = textbook_rate(
            channels, d.phi_t.values, d.phi_r.values, d.energy_fraction.values, d.receiver.values, split
        )
        assert rate.values[seed, scheme, loss, bits] == pytest.approx(again, rel=1e-9)


def test_the_store_keeps_its_contract(whole):
    root = read(whole)
    assert root.rate.dims == ("seed", "M", "N", "K", "scheme", "direct_loss_db", "phase_bits")
    assert (root.status.dtype, root.converged.dtype) == (np.int8, bool)
    assert json.loads(root.attrs["campaign"])["scenario"]["noise_dbm"] == -90
    (run,) = json.loads(root.attrs["runs"])
    assert (run["cluster"], run["versions"]["zarr"]) == ({"kind": "local", "workers": 1}, zarr.__version__)
    for node in xr.open_datatree(whole, engine="zarr").subtree:
        assert all({"units", "long_name"} <= set(variable.attrs) for variable in node.variables.values())


def test_a_grid_grown_in_steps_on_two_workers_has_the_bits_of_one_run(whole):
    first = {"seed": [1], "M": 7, "N": 3, "K": 1, "scheme": "no_ris", "direct_loss_db": 20, "phase_bits": 2}
    second = first | {
        "seed": [2, 0],
        "M": [1, 7],
        "K": 3,
        "scheme": ["time_switching", "ms"],
        "direct_loss_db": 0,
    }
    assert starmec.run({"grid": first}, "a.zarr", workers=2).total == 1
    assert starmec.run({"grid": second}, "a.zarr", workers=2).pending == 0
    assert starmec.status("a.zarr").done == 1 + 8
    starmec.run(WHOLE, "a.zarr", workers=2)
    assert_same_bits("a.zarr", whole)
    assert read("a.zarr").M.values.tolist() == [7, 1, 4]
    assert starmec.open_results("a.zarr").M.values.tolist() == [1, 4, 7]


def test_a_run_with_nothing_to_do_changes_no_file(store):
    before = contents(store)
    assert starmec.run(tiny(scheme="es"), store).done == 3
    assert starmec.resume(store).done == 72
    assert contents(store) == before


def test_later_cells_use_the_archived_channels(store):
    zarr.open_array(store / "channels/M3_N2_K2/h_d")[0] = 0
    starmec.run(tiny(scheme="no_ris"), store, workers=1)
    offloaded = read(store).offload_rate.sel(M=3, N=2, K=2, scheme="no_ris")
    assert offloaded[0] == 0 < offloaded[1]


@pytest.mark.parametrize(
    ("change", "keys"),
    [
        ({"scenario": {"noise_dbm": -80, "energy_j": 2}}, ["noise_dbm: -90.0 -> -80.0", "energy_j"]),
        ({"joint": {"effort": 2}}, ["joint.effort"]),
        ({"solver": "bcd"}, ["solver: joint -> bcd"]),
        ({"archive": "rates"}, ["archive"]),
    ],
)
def test_changed_settings_are_refused_by_name(store, tmp_path, change, keys):
    before = contents(store)
    result = cli("run", write_toml(tmp_path / "a.toml", tiny() | change), "--store", store)
    assert result.exit_code == 2
    assert all(key in result.stderr for key in keys)
    assert contents(store) == before


@pytest.mark.parametrize("other", ["file", "folder", "zarr"])
def test_a_path_that_holds_something_else_is_refused(tmp_path, other):
    if other == "zarr":
        xr.Dataset({"x": ("i", [1])}).to_zarr("a.zarr", consolidated=False)
    else:
        path = tmp_path / ("a.zarr" if other == "file" else "a.zarr/notes.txt")
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="something other than a starmec store"):
        starmec.run(tiny(), "a.zarr")
    assert contents(tmp_path) == before


def test_a_cell_that_raises_fails_alone_until_it_is_retried(monkeypatch):
    starmec.run(with_own("flaky"), "clean.zarr", workers=1)
    monkeypatch.setenv("TEST_FLAKY", "1")
    summary = starmec.run(with_own("flaky"), "a.zarr", workers=1)
    assert (summary.done, summary.failed) == (5, 1)
    assert summary.failures[0].first_cell == {"seed": 1, "M": 3, "N": 2, "K": 2, "scheme": "flaky"}
    assert np.isnan(read("a.zarr").rate.sel(seed=1, scheme="flaky")).all()
    monkeypatch.delenv("TEST_FLAKY")
    assert starmec.resume("a.zarr").failed == 1
    assert cli("resume", "a.zarr", "--retry-failed", "--workers", 1).exit_code == 0
    assert_same_bits("a.zarr", "clean.zarr")


def test_rates_alone_are_the_same_rates(clean_store):
    starmec.run(tiny(seeds=6, scheme="es") | {"archive": "rates"}, "a.zarr", workers=1)
    assert read("a.zarr").rate.equals(read(clean_store).rate.sel(M=[3], N=[2], scheme=["es"]))
    assert set(xr.open_datatree("a.zarr", engine="zarr").groups) == {"/", "/failures"}
    assert starmec.verify("a.zarr").problems == ()


def test_solver_is_an_axis_that_can_grow():
    starmec.run(tiny(seeds=1, solver="joint"), "a.zarr", workers=1)
    starmec.run(tiny(seeds=1, solver="bcd") | {"bcd": {"max_rounds": 2}}, "a.zarr", workers=1)
    results = read("a.zarr").sel(scheme="es").squeeze()
    assert results.iterations.sel(solver="bcd") == 2
    assert results.converged.values.tolist() == [True, False]
    assert starmec.verify("a.zarr").problems == ()


def test_cells_have_one_thread_whatever_the_environment_says(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    summary = starmec.run(with_own("reports_threads", scheme="reports_threads"), "a.zarr", workers=1)
    assert "threads=1" in summary.failures[0].reason


def test_a_run_gives_back_the_signal_handlers():
    handler = signal.getsignal(signal.SIGINT)
    starmec.run(
        tiny(scheme="mine"), "a.zarr", schemes={"mine": runpy.run_path(OWN_SCHEMES)["even"]}, workers=1
    )
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_dry_run_estimates_and_writes_nothing(tmp_path):
    campaign = write_toml(tmp_path / "a.toml", tiny(seeds=400, M=30, N=10, K=8))
    assert "Cells: 800, of which 800 to solve" in cli("run", campaign, "--dry-run").stdout
    assert list(tmp_path.iterdir()) == [campaign]
    estimate = starmec.estimate(campaign)
    starmec.run(campaign, workers=1)
    assert estimate.disk_bytes == pytest.approx(sum(map(len, contents(estimate.store).values())), rel=0.3)
    assert estimate.seconds > 0
    assert starmec.estimate(campaign).missing == 0


def test_recompute_keeps_the_cells_outside_its_grid(store):
    before = read(store)
    starmec.run(tiny(scheme="es"), store, workers=1, recompute="es")
    after = read(store)
    assert after.rate.equals(before.rate)
    assert (after.seconds != before.seconds).sum() == 3
