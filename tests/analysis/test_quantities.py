import json

import numpy as np
import pytest
import xarray as xr

import starmec
from tests.analysis.made_up import curve, legend, rates, results


@pytest.mark.parametrize(
    ("options", "where", "shown"),
    [
        ({}, None, "rate"),
        ({"scenario": {"weight": [1, 1]}}, None, "rate"),
        ({"scenario": {"weight": [1, 3]}}, None, "weighted_rate"),
        ({"weight": [1.0, 2.0]}, None, "weighted_rate"),
        ({"scenario": {"objective": "energy", "weight": 2}}, None, "energy"),
        ({"objective": ["energy", "latency"]}, None, "rate"),
        ({"objective": ["energy", "latency"]}, {"objective": "latency"}, "latency"),
    ],
)
def test_statistics_follow_the_objective(options, where, shown):
    data = results(**options)
    summary = starmec.stats(data, where=where)
    assert summary.attrs["metric"] == shown
    assert summary["mean"].values.flat[-1] == pytest.approx(data[shown].mean("seed").values.flat[-1])


def test_a_lower_latency_is_a_gain_a_win_and_the_lead():
    data = results({"objective": "latency"})
    summary, mean = starmec.stats(data, "no_ris"), data.latency.mean("seed")
    saving = 100 * (1 - mean.sel(scheme="es") / mean.sel(scheme="no_ris"))
    assert summary.gain.sel(scheme="es").values == pytest.approx(saving.values)
    assert (summary.win_share.sel(scheme="es") == 1).all()
    assert "mean (s)" in starmec.format_stats(summary)
    top, bottom = starmec.figure(data, second_panel=True).axes
    assert (top.get_ylabel(), bottom.get_ylabel()[:8]) == ("Latency (s)", "Above ES")
    assert curve(top, "o").get_ydata() == pytest.approx(mean.sel(scheme="es").values)
    assert (curve(bottom, "+").get_ydata() > 5).all()


def test_small_values_keep_their_digits():
    summary = starmec.stats(results(), metric="energy", where={"M": 10, "scheme": "es"})
    printed = starmec.format_stats(summary, columns=["mean"]).split()[-1]
    assert float(printed) == pytest.approx(summary["mean"].item(), rel=1e-4)


def test_an_infinite_latency_is_a_value():
    data = results({"objective": "latency"})
    data.latency[0, 0, 0] = np.inf
    summary = starmec.stats(data, "no_ris")
    row = json.loads(starmec.format_stats(summary, "json"), parse_constant=pytest.fail)[0]
    assert (row["n"], row["mean"], row["q95"], row["ci_low"], row["win_share"]) == (
        8,
        "inf",
        "inf",
        None,
        7 / 8,
    )
    assert row["q50"] == np.median(data.latency[:, 0, 0])
    assert [text.get_text() for text in starmec.figure(data, second_panel=False).axes[0].texts] == ["∞"]


def test_any_array_with_a_seed_axis_will_do():
    array = xr.DataArray(np.arange(12.0).reshape(2, 3, 2), {"gain": [0.5, 1]}, ("gain", "seed", "user"))
    summary = starmec.stats(array.chunk(seed=1))
    assert summary["mean"].values.tolist() == [[2, 3], [8, 9]]
    assert starmec.format_stats(summary, "csv").startswith("gain,user,n,mean,")
    figure = starmec.figure(array)
    assert (legend(figure), figure.axes[0].lines[1].get_ydata().tolist()) == (
        ["user = 0", "user = 1"],
        [3, 9],
    )
    lone = starmec.stats(xr.DataArray([1, 2, 6], dims="seed"))
    assert json.loads(starmec.format_stats(lone, "json"))[0]["mean"] == 3
    assert "3.0000" in starmec.format_stats(lone)
    for function in (starmec.stats, starmec.figure):
        with pytest.raises(starmec.InputError, match="seed axis"):
            function(array.isel(seed=0))


def test_a_comparison_gives_a_share_and_schemes_may_be_numbers():
    summary = starmec.stats(rates(["es"]) > 1.02e8)
    assert (summary["mean"].values[-1], summary["mean"].units) == (1, "1")
    assert legend(starmec.figure(rates([1, 2]), second_panel=True, bands=False)) == ["1", "2"]


def test_an_axis_named_like_a_column_is_kept():
    assert starmec.stats(rates(gain=[1, 2]), "es").gain.dims == ("gain_", "scheme")


def test_what_is_not_reported_is_not_counted():
    data = results()
    is_own = (data.scheme == "no_ris").broadcast_like(data.rate)
    data = data.assign(
        converged=is_own & False, reports_convergence=~is_own, iterations=xr.where(is_own, -1, 7)
    )
    summary = starmec.stats(data, metric="iterations").sel(M=10)
    assert summary.unconverged.values.tolist() == summary.n.values.tolist() == [8, 8, 0]
    assert summary.missing.values.tolist() == [0, 0, 8]


def test_the_bound_gives_a_proven_gap_and_a_curve():
    data = results(schemes=["es", "ms", "equal_time"])
    bound = 1.25 * data.rate.sel(scheme="es", drop=True)
    data["upper_bound"] = bound.where(data.scheme != "equal_time")
    summary = starmec.stats(data)
    assert summary.optimality_gap.sel(scheme="es").values == pytest.approx(20)
    rows = starmec.format_stats(summary, columns=["optimality_gap"]).splitlines()
    assert (rows[2].split()[-1], rows[4].split()[-1]) == ("20.00", "outside")
    figure = starmec.figure(data, where={"scheme": ["ms", "equal_time"]})
    assert curve(figure.axes[0], "_").get_ydata() == pytest.approx(bound.mean("seed").values / 1e6)
    assert legend(figure)[1:] == ["Equal time allocation †", "Upper bound", "† outside the bound"]
    assert "optimality_gap" not in starmec.stats(data, metric="latency")
    assert "Upper bound" not in legend(starmec.figure(data, metric="latency"))


@pytest.mark.parametrize("labels", [[0.1, 0.1 + 0.2, 1 / 3], [0.3, 0.1 + 0.2, 1.0], [-np.inf, 1e-25, np.inf]])
def test_every_label_is_selected_as_it_is_printed(labels):
    array = rates(["es"], step=labels)
    printed = [line.split()[0] for line in starmec.format_stats(starmec.stats(array)).splitlines()[2:]]
    assert [starmec.stats(array, where={"step": text}).step.item() for text in printed] == labels
    assert starmec.figure(array).axes[0].lines[0].get_ydata() == pytest.approx(
        array.mean("seed").values[:, 0] / 1e6
    )


def test_a_skewed_gain_is_marked_in_tables_and_figures():
    array = rates(seeds=20)
    array[0, 1, 0] *= 2
    assert starmec.stats(array, "no_ris").skewed.sel(M=20, scheme="es")
    table = starmec.format_stats(starmec.stats(array, "no_ris", {"M": 20, "scheme": "es"})).splitlines()
    assert ("*" in table[2], table[3][:8]) == (True, "* Skewed")
    assert "skewed" in legend(starmec.figure(array, baseline="no_ris"))[-1]
    median = curve(starmec.figure(array, "median_gain", baseline="no_ris").axes[0], "o").get_ydata()
    assert median == pytest.approx(100 * (array[..., 0] / array[..., 2] - 1).median("seed").values)
