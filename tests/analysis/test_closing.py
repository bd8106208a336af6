"""The table and the figure with which a run ends."""

from pathlib import Path

import pytest

import starmec
from starmec.analysis import digest
from starmec.analysis.figures import plotting
from starmec.store.reader import Store
from starmec.store.writer import reset_cells
from tests.analysis.made_up import legend
from tests.commands import cli, contents, read, write_toml
from tests.study import run_here, study

pytestmark = pytest.mark.slow


@pytest.fixture
def drawn(monkeypatch):
    """The figures that have been saved."""
    figures, save = [], plotting.save_files
    monkeypatch.setattr(plotting, "save_files", lambda one, paths: figures.append(one) or save(one, paths))
    return figures


def run(campaign, file="a.toml"):
    return cli("run", write_toml(Path(file), campaign), "--store", "a.zarr", "--workers", 0)


def test_a_run_ends_with_its_own_cells_and_not_the_whole_store(drawn):
    run_here(study(["plain", "tuned"], grid={"M": [3, 4, 5], "seeds": 4}))
    printed = run(study(["plain"], grid={"M": [5, 3], "seeds": 2})).stdout
    means = read("a.zarr").rate.sel(scheme="plain", M=[3, 5], seed=[0, 1]).mean("seed").values.ravel() / 1e6
    rows = [line.split() for line in printed.split("\n\n")[0].splitlines()[3:]]
    assert rows == [[M, "2", "2", f"{mean:.2f}"] for M, mean in zip("35", means, strict=True)]
    assert drawn[0].axes[0].lines[0].get_ydata() == pytest.approx(means)
    assert legend(drawn[0]) == ["plain"]


def test_the_campaign_chooses_the_measure_and_figure_and_changes_no_cell(drawn):
    Path("study").mkdir()
    figure = {"metric": "latency", "kind": "distribution", "out": "delay.pdf"}
    printed = run(study(figure=figure), "study/a.toml").stdout
    assert ("Mean latency (s)" in printed, Path("study/delay.pdf").exists()) == (True, True)
    assert drawn[0].axes[0].get_xlabel() == "Latency (s)"
    before = contents(Path("a.zarr"))
    assert run(study(figure={"baseline": "plain"})).exit_code == 0
    assert contents(Path("a.zarr")) == before
    assert drawn[1].axes[0].get_ylabel() == "Gain over plain (%)"

    store = Store.open("a.zarr")
    reset_cells(store, store.status() == 1)
    assert "Figure: a.png, a.pdf" in cli("resume", "a.zarr", "--workers", 0).stdout
    assert drawn[2].axes[0].get_xlabel() == "Latency (s)"


def test_the_summary_has_the_keywords_for_plot():
    figure = {"Where": {"m": 3}, "labels": {"plain": "Ours"}, "series": ["scheme", "N"], "formats": "svg"}
    summary = run_here(study(grid={"M": [3, 4], "N": [1, 2], "K": [1, 2]}, figure=figure))
    assert (
        starmec.plot(summary.store, **summary.figure)
        == digest.save_closing_figure(summary)
        == [Path("a.svg")]
    )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"figure": {"metrics": "rate"}}, "did you mean 'metric'"),
        ({"figure": {"metric": "latancy"}}, "did you mean 'latency'"),
        ({"figure": {"where": {"M": 7}}}, "there is no M = 7"),
        ({"figure": {"where": "M=3"}}, "must be a table"),
        ({"figure": {"baseline": "es"}}, "'es'"),
        ({"figure": {"units": "dBm"}}, "is in bit/s"),
        ({"figure": {"bands": "maybe"}}, "bands"),
        ({"figure": {"labels": {"plain": r"$\nope$"}}}, "cannot read the maths"),
        ({"figure": {"out": "a.jpg"}}, "jpg"),
        ({"figure": {"kind": "convergence", "x": "M"}}, "takes no --x"),
        ({"figure": {"kind": "mean_convergence", "series": "power"}}, "power"),
        ({"figure": {"kind": "convergence"}, "archive": "rates"}, "archive"),
    ],
)
def test_a_bad_figure_is_refused_before_anything_is_written(tables, message):
    for command in (starmec.run, starmec.estimate):
        with pytest.raises(starmec.InputError, match=message) as caught:
            command(study(**tables), "a.zarr", workers=0)
        assert "[figure]" in str(caught.value)
    assert not Path("a.zarr").exists()
