"""Results of own models, in which a cell may have no feasible design and no name has a built-in meaning."""

import pytest

import starmec
from tests.analysis.made_up import curve, legend, own_model, results, with_hard_seeds


def test_only_feasible_cells_count_and_only_seeds_feasible_for_both_are_paired():
    data = with_hard_seeds()
    summary, power = starmec.stats(data, "no_ris").sel(M=10), data.total_power.sel(M=10)
    assert summary.feasible_share.values.tolist() == [1, 0.95, 0.6]
    assert (summary.n.values.tolist(), summary.n_paired.values.tolist()) == ([20, 19, 12], [12, 11, 12])
    assert not summary.missing.any()
    both = power.sel(seed=range(1, 12)).mean("seed")
    assert summary.gain[1] == pytest.approx(100 * (1 - both[1] / both[2]))
    assert starmec.stats(data, metric="seconds")["mean"].sel(M=10).values.tolist() == [9.5, 10, 5.5]
    assert starmec.stats(data, metric="feasible")["mean"].sel(M=10).values.tolist() == [1, 0.95, 0.6]


def test_a_pending_cell_is_not_infeasible():
    data = with_hard_seeds()
    data.status[16:] = 0
    assert starmec.stats(data).feasible_share.sel(M=20).values.tolist() == [1, 1, 0.75]


def test_every_rounded_table_shows_a_share_below_one():
    summary = starmec.stats(with_hard_seeds(), "no_ris")
    assert "feasible (%)" in starmec.format_stats(summary)
    for form in ("table", "latex"):
        for options in ({"compact": True}, {"columns": ["mean"]}):
            assert "[60%]" in starmec.format_stats(summary, form, **options).replace("{[}", "[").replace(
                "\\", ""
            )
    alone = starmec.format_stats(summary.sel(scheme=["es"]), columns=["gain"])
    assert "both are feasible: as few as 12" in alone
    assert "feasible" not in starmec.format_stats(starmec.stats(own_model(), "no_ris"))


def test_every_figure_shows_a_share_below_one():
    data = with_hard_seeds()
    shares = starmec.figure(data).axes[-1]
    assert (shares.get_ylabel(), curve(shares, "^").get_ydata().tolist()) == ("Feasible (%)", [95, 100, 100])
    paired = starmec.figure(data, baseline="no_ris").axes[-1]
    assert curve(paired, "^").get_ydata() == pytest.approx([55, 60, 60])
    named = ["Conventional RIS (95\N{EN DASH}100% feasible)", "No RIS (60% feasible)"]
    assert legend(starmec.figure(data, second_panel=False, title=False))[1:] == named
    assert legend(starmec.figure(data, "distribution"))[1:] == named
    assert sum("[60%]" in text.get_text() for text in starmec.figure(data, y="scheme").axes[0].texts) == 3
    assert len(starmec.figure(own_model()).axes) == 1


@pytest.mark.parametrize("name", ["energy", "rate", "latency", "fairness"])
def test_a_name_has_no_built_in_meaning(name):
    data = own_model(name, units="nat", lower_is_better=0)
    summary = starmec.stats(data.assign(offload_rate=data[name]), "es")
    assert (summary.gain.sel(scheme="no_ris") > 100).all()
    assert (summary["mean"].units, {"fairness", "offload_share"} & set(summary)) == ("nat", set())


def test_an_own_metric_called_feasible_hides_no_cell():
    data = results()
    summary = starmec.stats(data.assign(feasible=0 * data.rate))
    assert ((summary.n == 8).all(), "feasible_share" in summary) == (True, False)
