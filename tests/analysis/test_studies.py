"""Objectives, metrics, traces and freer axes, through real stores."""

import subprocess
import sys
import tarfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.stats

import starmec
from starmec.analysis.digest import closing_table, save_closing_figure
from starmec.analysis.figures.drawing import Drawing
from tests.analysis.made_up import legend, overlap
from tests.commands import ROOT, cli, read
from tests.study import STUDY, run_here, study

pytestmark = pytest.mark.slow


@pytest.fixture
def fragile(monkeypatch):
    """A store whose metric `fragile` is the seed, and raised at seed 1."""
    monkeypatch.setenv("TEST_FLAKY", "1")
    return run_here(study(["plain", "traced"], ["fragile"], grid={"seeds": 4})).store


def test_an_own_metric_reaches_every_output(fragile):
    row = starmec.stats(fragile, metric="fragile").sel(scheme="plain").squeeze()
    assert (row.n, row.missing, row["mean"]) == (3, 1, pytest.approx(5 / 3))
    assert "1.6667" in cli("stats", fragile, "--metric", "FRAGILE").stdout
    assert cli("plot", fragile, "--metric", "fragile").stdout == "a_fragile.png\na_fragile.pdf\n"
    assert cli("report", fragile, "--metric", "fragile").exit_code == 0
    page = fragile.with_suffix(".html").read_text()
    assert [text in page for text in ("1.6667", "Metric fragile", "no such luck")] == [True] * 3
    assert "did you mean 'fragile'" in cli("stats", fragile, "--metric", "fragil").stderr


def test_exports_have_metrics_and_no_number_for_what_is_not_reported(fragile):
    table = pd.read_csv(starmec.export(fragile, "a.csv")).set_index(["scheme", "seed"])
    assert list(table)[12:14] == ["reason", "weighted_rate"]
    assert table.fragile["plain"].tolist() == pytest.approx([0, np.nan, 2, 3], nan_ok=True)
    assert table.loc["plain", ["iterations", "converged"]].isna().all().all()
    assert table.loc[("traced", 0), ["iterations", "converged"]].tolist() == [300, 0]
    found = scipy.io.loadmat(starmec.export(fragile, "a.mat"), squeeze_me=True)
    np.testing.assert_array_equal(
        [found["iterations"][0], found["converged"][0]], [[np.nan, 300], [np.nan, 0]]
    )
    assert found["fragile"][3].tolist() == [3, 3]
    assert starmec.stats(fragile).unconverged.values.ravel().tolist() == [0, 4]


def test_format_1_claims_nothing_for_own_schemes():
    with tarfile.open(ROOT / "tests/data/format1_study.tar.gz") as archive:
        archive.extractall(filter="data")
        store = next(name for name in archive.getnames() if name.endswith(".zarr"))
    table = pd.read_csv(starmec.export(store, "a.csv"))
    assert (read(store).iterations == 0).sum() == table.rate.count() > 0
    assert table[["iterations", "converged"]].isna().all().all()


def test_an_own_trace_is_drawn(fragile):
    figure = starmec.figure(fragile, "convergence", where={"scheme": "traced"})
    steps, values = figure.axes[0].lines[0].get_data()
    assert (steps[-1], legend(figure)) == (300, ["traced"])
    assert values == pytest.approx(1 + steps / 300)


def test_the_map_shows_the_cells_own_surface_and_no_colliding_text():
    store = run_here(study(["plain"], grid={"K": 16, "seeds": 1, "surface_x_m": [70, 80]})).store
    figure = starmec.figure(store, "realisation", where={"surface_x_m": 80})
    figure.draw_without_rendering()
    users = figure.axes[0]
    assert next(line for line in users.lines if line.get_label() == "surface").get_xdata() == [80]
    assert (len(users.texts), overlap(users.texts)) == (16, False)


def test_each_objective_is_shown_and_made_precise_in_its_own_measure():
    summary = run_here(study(grid={"objective": ["latency", "min_rate"]}), precision="50%")
    results, table = read("a.zarr").squeeze(), closing_table(summary)
    own = [results[name].sel(objective=name).values for name in ("latency", "min_rate")]
    assert ("Mean latency (s)" in table, f"{own[1][:, 0].mean() / 1e6:.2f}" in table) == (True, True)
    widths = [scipy.stats.t.ppf(0.975, len(x) - 1) * scipy.stats.sem(x) / x.mean(0) for x in own]
    assert summary.precision["widest_percent"] == pytest.approx(100 * np.max(widths))
    assert starmec.figure("a.zarr", "convergence").axes[0].get_ylabel() == "Latency (s)"
    page = starmec.report("a.zarr").read_text()
    assert ("mean (s)" in page, "mean (Mbit/s)" in page) == (True, True)


def test_a_failure_to_draw_is_an_error_for_users_to_read(fragile, monkeypatch):
    monkeypatch.setattr(Drawing, "draw", lambda *_: 1 / 0)
    with pytest.raises(starmec.StarmecError, match="ZeroDivisionError"):
        save_closing_figure(starmec.status(fragile))
    assert [path.name for path in fragile.parent.glob("*a.p*")] == []


def test_counting_cells_loads_no_plotting_or_xarray():
    code = "import sys, starmec.analysis.tally; assert not {'xarray', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_an_own_scheme_keeps_a_name_that_a_later_built_in_scheme_has():
    grid = {"seeds": 2, "M": [2, 3], "N": 1, "K": 2, "scheme": ["reflect_only", "local_only"]}
    store = run_here({"grid": grid, "schemes": {"reflect_only": f"{STUDY}:plain"}}).store
    table = starmec.format_stats(starmec.stats(store), "latex", compact=True)
    assert [name in table for name in (r"reflect\_only", "Refl.", "Local")] == [True, False, True]
    assert set(legend(starmec.figure(store))) == {"reflect_only", "Local computing only"}
