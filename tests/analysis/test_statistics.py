import csv
import io
import json
import shutil

import numpy as np
import pytest
import scipy.stats
import xarray as xr

import starmec
from tests.commands import cli, read


def test_statistics_agree_with_scipy(clean_store):
    summary = starmec.stats(clean_store, baseline="conventional").sel(M=5, N=2, K=2, scheme="es")
    results = read(clean_store).sel(M=5, N=2, K=2)
    x, base = (results.rate.sel(scheme=scheme).values for scheme in ("es", "conventional"))
    assert (summary.n, summary["mean"]) == (6, pytest.approx(x.mean()))
    assert [summary.ci_low, summary.ci_high] == pytest.approx(
        scipy.stats.t.interval(0.95, 5, x.mean(), scipy.stats.sem(x))
    )
    assert [summary.q05, summary.q50] == pytest.approx(scipy.stats.scoreatpercentile(x, [5, 50]))
    assert summary.gain == pytest.approx(100 * (x.sum() / base.sum() - 1))
    low, high = scipy.stats.ttest_rel(x, base * x.mean() / base.mean()).confidence_interval()
    assert summary.gain_high - summary.gain_low == pytest.approx(100 * (high - low) / base.mean())

    users = read(clean_store, "solutions/M5_N2_K2").sel(scheme="es")
    total = users.user_offload_rate + users.user_local_rate
    assert summary.offload_share == pytest.approx(users.user_offload_rate.sum() / total.sum())
    assert summary.offloading_users == pytest.approx((users.energy_fraction > 1e-3).sum("user").mean())
    assert summary.fairness == pytest.approx((total.sum("user") ** 2 / (2 * (total**2).sum("user"))).mean())


@pytest.mark.parametrize("seeds", [5, 40])
@pytest.mark.parametrize("ratio", [1.01, 0.6])
def test_intervals_cover_the_truth_95_times_in_100(seeds, ratio):
    rng, dims = np.random.default_rng(0), ("seed", "M", "scheme")
    base = rng.normal(100, 8, (seeds, 4000))
    rate = xr.DataArray(
        np.stack([base, ratio * base + rng.normal(0, 1, base.shape)], -1), {"scheme": ["b", "x"]}, dims
    )
    ones = xr.ones_like(rate)
    results = xr.Dataset(dict.fromkeys(("status", "offloading_users", "fairness", "offload_rate"), ones))
    summary = starmec.stats(results.assign(rate=rate, converged=ones > 0), "b", quantiles=()).sel(scheme="x")
    for low, high, truth in (
        ("ci_low", "ci_high", 100 * ratio),
        ("gain_low", "gain_high", 100 * (ratio - 1)),
    ):
        assert ((summary[low] < truth) & (truth < summary[high])).mean() == pytest.approx(0.95, abs=0.012)


@pytest.mark.slow
def test_unfinished_cells_are_counted_and_never_averaged(awkward):
    store, name = awkward
    summary = starmec.stats(store, baseline="es").sel(N=2, K=2, scheme=name)
    rate = read(store).rate.sel(M=3, N=2, K=2)
    some, none = summary.sel(M=3), summary.sel(M=6)
    assert (some.n, some.failed, some.pending, some.n_paired) == (4, 1, 0, 2)
    assert some["mean"] == pytest.approx(rate.sel(scheme=name, seed=[0, 2, 3, 4]).values.mean())
    pairs = rate.sel(seed=[0, 2]).sum("seed")
    assert some.gain == pytest.approx(100 * (pairs.sel(scheme=name) / pairs.sel(scheme="es") - 1))
    assert (none.n, none.pending) == (0, 5)
    assert (
        none[["mean", "gain", "fairness", "offload_share", "offloading_users"]].to_dataarray().isnull().all()
    )
    assert {"pending", "failed"} <= set(cli("stats", store).stdout.split())


def test_statistics_read_no_channel_or_solution(store, clean_store):
    for group in ("channels", "solutions"):
        shutil.rmtree(store / group)
    assert starmec.stats(store, "es").equals(starmec.stats(clean_store, "es"))


@pytest.mark.slow
def test_every_format_keeps_a_users_text_as_text(awkward):
    store, name = awkward
    output = {
        form: cli("stats", store, "--baseline", "es", "--format", form).stdout
        for form in ("table", "csv", "json", "latex")
    }
    rows, records = list(csv.DictReader(io.StringIO(output["csv"]))), json.loads(output["json"])
    assert list(rows[0])[:11] == [
        "M",
        "N",
        "K",
        "scheme",
        "n",
        "mean",
        "ci_low",
        "ci_high",
        "gain",
        "gain_low",
        "gain_high",
    ]
    assert (rows[2]["scheme"], records[2]["scheme"]) == (f"'{name}", name)
    assert float(rows[2]["mean"]) == records[2]["mean"] == starmec.stats(store)["mean"].values.flat[2]
    assert (rows[-1]["mean"], records[-1]["mean"]) == ("", None)
    assert name in output["table"]
    assert r"=\textless{}b\textgreater{}\$x\_1\$ \& 5\%\textbackslash{}y" in output["latex"]


def test_selection_by_label(clean_store):
    options = ["--select", "m=5.0", "--select", "scheme=ES", "--baseline", "conventional", "--format", "json"]
    records = json.loads(cli("stats", clean_store, *options).stdout)
    assert [(row["M"], row["N"], row["scheme"], row["n_paired"]) for row in records] == [
        (5, 1, "es", 6),
        (5, 2, "es", 6),
    ]
    dataset = starmec.open_results(clean_store).sel(M=5, N=2, scheme="es")
    assert json.loads(starmec.format_stats(starmec.stats(dataset), "json"))[0]["mean"] == records[1]["mean"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--select", "M=4"], "there is no M = 4; there are 3, 5"),
        (["--select", "shceme=es"], "did you mean 'scheme'?"),
        (["--select", "M"], "AXIS=LABEL"),
        (["--baseline", "convention"], "did you mean 'conventional'?"),
        (["--format", "xls"], "format"),
    ],
)
def test_bad_options_exit_2(clean_store, options, message):
    result = cli("stats", clean_store, *options)
    assert (result.exit_code, message in result.stderr) == (2, True)
