"""The table and figure with which a run ends.

Importing this loads all that they need, which takes about a second; a thread may do so during the run.
"""

import importlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import xarray as xr

from starmec.analysis.columns import Column, column
from starmec.analysis.layouts import axes_of, compact_table
from starmec.analysis.outputs import beside
from starmec.analysis.quantity import Quantity, by_objective, chosen_metric
from starmec.analysis.results import results_of, values_of
from starmec.analysis.statistics import as_dataset, mean_interval
from starmec.analysis.tables import plain_text
from starmec.analysis.wording import Wording
from starmec.errors import StarmecError
from starmec.store.datasets import Snapshot
from starmec.store.reader import Store

_MOST_ROWS = 60

# xarray would import the first on its first use. If one fails, whatever needs it reports that.
for _module in ("dask.array", "starmec.analysis.figures.plotting"):
    with suppress(Exception):
        importlib.import_module(_module)


def mean_rate_table(store: Path) -> str:
    """Each objective's means over the finished cells, one grid point a row and one scheme a column."""
    return "\n".join(map(_mean_table, by_objective(results_of(store))))


def _mean_table(results: xr.Dataset) -> str:
    values = values_of(results, chosen_metric(results, None))
    quantity, summary = Quantity.of(values), mean_interval(values)
    means = as_dataset(summary, quantity)
    counts = summary["n"].values.ravel()
    most = counts.max()
    is_short = (counts > 0) & (counts < most)
    cells = zip(column(means, "mean", 2).cells, counts, is_short, strict=True)
    shown = Column(
        quantity.with_units(f"Mean {quantity.long_name}") + "; lower is better" * quantity.lower_is_better,
        [f"{mean} ({n})" if short else mean for mean, n, short in cells],
        [f"Means are over {most} seeds, or as many as stand in brackets."] * bool(is_short.any()),
    )
    table = compact_table(means, [shown], Wording(None), axes_of(means))
    further = len(table.rows) - _MOST_ROWS
    notes = table.notes + [f"... and {further} more rows; `starmec stats` gives them all"] * (further > 0)
    return plain_text(replace(table, rows=table.rows[:_MOST_ROWS], notes=notes))


def save_overview(store: Path) -> list[Path]:
    """The figure of the means as PNG and PDF beside the store. Raises nothing but `StarmecError`."""
    try:
        from starmec.analysis.figures.plotting import overview, save_files

        drawing = overview(Snapshot(Store.open(store)), "rate")
        return save_files(drawing, [beside(store, ".png"), beside(store, ".pdf")])
    except StarmecError:
        raise
    except Exception as error:  # the run is finished and saved, whatever a font or a library does
        raise StarmecError(f"it could not be drawn ({type(error).__name__}: {error})") from error
