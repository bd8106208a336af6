"""The table and figure with which a run ends."""

from pathlib import Path

from starmec.analysis.figures.plotting import overview, save_files
from starmec.analysis.outputs import beside
from starmec.analysis.results import computed, open_results
from starmec.analysis.statistics import mean_interval
from starmec.analysis.tables import mean_rate_rows, plain_table
from starmec.store.datasets import Snapshot
from starmec.store.reader import Store

_MOST_ROWS = 60


def mean_rate_table(store: Path) -> str:
    """Mean rates over the finished cells, one grid point a row and one scheme a column."""
    summary = computed(mean_interval(open_results(store).rate))
    header, rows = mean_rate_rows(summary)
    table = "Mean computation rate (Mbit/s)\n" + plain_table(header, rows[:_MOST_ROWS])
    if any(cell.endswith(")") for row in rows[:_MOST_ROWS] for cell in row):
        table += f"Means are over {int(summary.n.max())} seeds, or as many as stand in brackets.\n"
    if len(rows) > _MOST_ROWS:
        table += f"... and {len(rows) - _MOST_ROWS} more rows; `starmec stats` gives them all\n"
    return table


def save_overview(store: Path) -> list[Path]:
    """The rate figure as PNG and PDF beside the store."""
    return save_files(
        overview(Snapshot(Store.open(store)), "rate"), [beside(store, ".png"), beside(store, ".pdf")]
    )
