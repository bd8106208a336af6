"""stats, plot, report and export."""

import io
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import starmec
from starmec.cli.options import Baseline, Label, Metric, Select, Store, labels, selection


def stats(
    store: Store,
    baseline: Baseline = None,
    select: Select = None,
    format: Annotated[str, Option(metavar="table|csv|json|latex", help="The form of the output.")] = "table",
    metric: Metric = None,
    label: Label = None,
    columns: Annotated[
        str | None, Option(metavar="A,B", help="The statistics to show, such as mean,interval,gain.")
    ] = None,
    compact: Annotated[
        bool, Option("--compact", help="One scheme a column. As LaTeX, it fits an IEEE column.")
    ] = False,
) -> None:
    """Means, intervals, quantiles and gains for each grid point."""
    statistics = starmec.stats(store, baseline, selection(select), metric=metric)
    names = None if columns is None else columns.split(",")
    if format != "table" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # a saved file is the same under every code page
    print(
        starmec.format_stats(statistics, format, labels=labels(label), columns=names, compact=compact), end=""
    )


def plot(
    store: Store,
    out: Annotated[
        Path | None,
        Option("--out", "-o", help="A .png, .pdf, .svg or .eps file. By default, beside the store."),
    ] = None,
    kind: Annotated[
        str | None, Option(help="rate, gain, median_gain, heatmap, distribution, convergence or realisation.")
    ] = None,
    x: Annotated[str | None, Option("--x", metavar="AXIS", help="The horizontal axis.")] = None,
    y: Annotated[str | None, Option("--y", metavar="AXIS", help="The vertical axis of a heat map.")] = None,
    facet: Annotated[
        str | None, Option(metavar="AXIS", help="One panel for each label of this axis.")
    ] = None,
    baseline: Baseline = None,
    select: Select = None,
    format: Annotated[
        str, Option(metavar="png,pdf,svg,eps", help="The formats, if --out has no ending.")
    ] = "png,pdf",
    metric: Metric = None,
    series: Annotated[
        str | None, Option(metavar="AXIS", help="One curve for each label of this axis, not for each scheme.")
    ] = None,
    label: Label = None,
    bands: Annotated[bool, Option(help="Show the 95% intervals.")] = True,
    second_panel: Annotated[
        bool | None, Option(help="Show each scheme's distance from the best. By default, if curves coincide.")
    ] = None,
    title: Annotated[bool, Option(help="Show the fixed labels and the number of seeds.")] = True,
    log_x: Annotated[
        bool | None, Option(help="A logarithmic x axis. By default, if the labels are so spaced.")
    ] = None,
    log_y: Annotated[
        bool | None, Option(help="A logarithmic y axis. By default, if the values span decades.")
    ] = None,
) -> None:
    """Draw a figure, sized for an IEEE column."""
    paths = starmec.plot(
        store,
        out,
        kind,
        x=x,
        y=y,
        facet=facet,
        baseline=baseline,
        where=selection(select),
        formats=format.split(","),
        metric=metric,
        series=series,
        labels=labels(label),
        bands=bands,
        second_panel=second_panel,
        title=title,
        log_x=log_x,
        log_y=log_y,
    )
    print("\n".join(map(str, paths)))


def report(
    store: Store,
    out: Annotated[
        Path | None, Option("--out", "-o", help="An .html file. By default, beside the store.")
    ] = None,
    baseline: Baseline = None,
    metric: Metric = None,
) -> None:
    """Write one self-contained HTML report."""
    print(starmec.report(store, out, baseline, metric))


def export(
    store: Store,
    out: Annotated[
        Path, Argument(metavar="OUT", help="A .nc file for the whole tree; .mat or .csv for the results.")
    ],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace OUT if it exists.")] = False,
) -> None:
    """Copy a store to netCDF, MATLAB or CSV."""
    print(starmec.export(store, out, overwrite))
