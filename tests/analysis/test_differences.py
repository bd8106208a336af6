"""Quantities whose percentages have no meaning, and powers in dBm."""

import json

import numpy as np
import pytest
import scipy.stats

import starmec
from tests.analysis.made_up import curve, own_model, rates


def dbm(watts):
    return 10 * np.log10(watts) + 30


def pair(data, name="total_power"):
    return [data[name].sel(M=20, scheme=scheme).values for scheme in ("es", "no_ris")]


def test_the_difference_is_the_paired_t_tests_and_comes_after_the_old_columns():
    data = own_model(units="dBm", change=dbm)
    summary, (x, base) = starmec.stats(data, "no_ris"), pair(data)
    row = summary.sel(M=20, scheme="es")
    assert row.difference == pytest.approx(x.mean() - base.mean())
    limits = scipy.stats.ttest_rel(x, base).confidence_interval()
    assert [row.difference_low, row.difference_high] == pytest.approx(list(limits))
    assert (row.difference.units, row.difference_median) == ("dB", pytest.approx(np.median(x - base)))
    names = list(starmec.stats(rates(), "no_ris"))
    assert names[-4:] == ["skewed", "difference", "difference_low", "difference_high"]


@pytest.mark.parametrize(
    ("options", "heading"),
    [
        ({"units": "dBm", "change": dbm}, "difference (dB)"),
        ({"units": "dB", "change": lambda power: dbm(power) + 50}, "difference (dB)"),
        ({"change": lambda power: power - 0.01}, "difference (W)"),
        ({"change": lambda power: power * (power.scheme != "no_ris")}, "difference (W)"),
    ],
)
def test_no_table_or_figure_shows_a_percentage(options, heading):
    data = own_model(**options)
    summary, (x, base) = starmec.stats(data, "no_ris"), pair(data)
    for asked in ({}, {"columns": ["gain"]}, {"columns": ["mean", "gain"], "compact": True}):
        text = starmec.format_stats(summary, **asked)
        assert (heading in text, "gain" in text, "negative is better" in text) == (True, False, True)
    for kind, expected in (("gain", np.mean(x - base)), ("median_gain", np.median(x - base))):
        axes = starmec.figure(data, kind, baseline="no_ris").axes[0]
        assert axes.get_ylabel().endswith(heading.split()[1])
        assert curve(axes, "o").get_ydata()[1] == pytest.approx(expected)
    if heading.endswith("(dB)"):
        distance = starmec.figure(data, second_panel=True).axes[1]
        assert distance.get_ylabel() == "Above ES (dB)"
        assert curve(distance, "+").get_ydata()[1] == pytest.approx(np.mean(base - x))
        image = starmec.figure(data, y="scheme", baseline="no_ris").axes[0].images[0]
        assert image.get_array()[0, 1] == pytest.approx(np.mean(x - base))


def test_a_power_in_dbm_is_the_dbm_of_its_mean():
    data = own_model()
    (x, base), row = pair(data), starmec.stats(data, "no_ris", units="dbm").sel(M=20, scheme="es")
    limits = scipy.stats.t.interval(0.95, 19, x.mean(), scipy.stats.sem(x))
    assert [row["mean"], row.ci_low, row.ci_high] == pytest.approx(dbm(np.array([x.mean(), *limits])))
    assert row["mean"] > dbm(x).mean() + 0.1
    assert [row.q50, row["std"]] == pytest.approx([dbm(np.median(x)), dbm(x).std(ddof=1)])
    assert row.difference == pytest.approx(dbm(x.mean()) - dbm(base.mean()))
    assert "mean (dBm)" in starmec.format_stats(row)
    axes = starmec.figure(data, units="dBm").axes[0]
    assert axes.get_ylabel() == "Total power (dBm)"
    assert curve(axes, "o").get_ydata()[1] == pytest.approx(row["mean"])


def test_the_interval_of_a_difference_of_dbm_means_covers_the_truth():
    rng, like = np.random.default_rng(0), rates(["a", "b"], seeds=60, trial=range(2000))
    powers = like.copy(data=rng.gamma(4, size=(60, 2000, 1)) * rng.gamma(8, size=like.shape) * [1, 2])
    found = starmec.stats(powers.assign_attrs(units="W"), "a", units="dBm").sel(scheme="b")
    truth = 10 * np.log10(2)
    is_covered = (found.difference_low < truth) & (truth < found.difference_high)
    assert is_covered.mean() == pytest.approx(0.95, abs=0.02)


def test_an_interval_that_reaches_zero_watts_does_not_stretch_the_axis():
    data = own_model(change=lambda power: power * np.where(power.seed == 0, 1000, 1)[:, None, None])
    assert (starmec.stats(data, units="dBm").ci_low == -np.inf).all()
    assert starmec.figure(data, units="dBm").axes[0].get_ylim()[0] > 0


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (rates(), "is in bit/s"),
        (own_model(change=np.negative), "negative"),
        (own_model(units="1"), "no unit"),
    ],
)
def test_only_a_power_has_a_level_in_dbm(data, message):
    with pytest.raises(starmec.InputError, match=message):
        starmec.stats(data, units="dBm")


@pytest.mark.parametrize("name", ["difference", "difference_low", "feasible_share"])
def test_a_users_parameter_or_metric_keeps_a_name_that_a_column_took_later(name):
    data = own_model(units="dBm", change=dbm, feasible=rates(seeds=20).seed > 0, **{name: [1.0, 2.0]})
    summary = starmec.stats(data, "no_ris", where={"scheme": "es"})
    assert summary[name].values.tolist() == [1, 2]
    assert json.loads(starmec.format_stats(summary, "json"))[1][name] == 2
    text = starmec.format_stats(summary)
    assert ("difference (dB)" in text, "feasible (%)" in text) == (True, True)
    metric = rates().rename(name)
    summary = starmec.stats(metric.to_dataset().assign(rate=2 * metric), "no_ris", metric=name)
    assert summary["mean"].values == pytest.approx(metric.mean("seed").values)
    assert "gain (%)" in starmec.format_stats(summary)
