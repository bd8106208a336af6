"""stats, plot, report and export."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import starmec
from starmec.cli.options import Baseline, Select, Store, selection


def stats(
    store: Store,
    baseline: Baseline = None,
    select: Select = None,
    format: Annotated[str, Option(metavar="table|csv|json|latex", help="The form of the output.")] = "table",
) -> None:
    """Means, intervals, quantiles and gains for each grid point."""
    print(starmec.format_stats(starmec.stats(store, baseline, selection(select)), format), end="")


def plot(
    store: Store,
    out: Annotated[
        Path | None, Option("--out", "-o", help="A .png, .pdf or .svg file. By default, beside the store.")
    ] = None,
    kind: Annotated[
        str | None, Option(help="rate, gain, heatmap, distribution, convergence or realisation.")
    ] = None,
    x: Annotated[str | None, Option("--x", metavar="AXIS", help="The horizontal axis.")] = None,
    y: Annotated[str | None, Option("--y", metavar="AXIS", help="The vertical axis of a heat map.")] = None,
    facet: Annotated[
        str | None, Option(metavar="AXIS", help="One panel for each label of this axis.")
    ] = None,
    baseline: Baseline = None,
    select: Select = None,
    format: Annotated[
        str, Option(metavar="png,pdf,svg", help="The formats, if --out has no ending.")
    ] = "png,pdf",
) -> None:
    """Draw a figure, sized for an IEEE column."""
    where, formats = selection(select), format.split(",")
    for path in starmec.plot(
        store, out, kind, x=x, y=y, facet=facet, baseline=baseline, where=where, formats=formats
    ):
        print(path)


def report(
    store: Store,
    out: Annotated[
        Path | None, Option("--out", "-o", help="An .html file. By default, beside the store.")
    ] = None,
    baseline: Baseline = None,
) -> None:
    """Write one self-contained HTML report."""
    print(starmec.report(store, out, baseline))


def export(
    store: Store,
    out: Annotated[
        Path, Argument(metavar="OUT", help="A .nc file for the whole tree; .mat or .csv for the results.")
    ],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace OUT if it exists.")] = False,
) -> None:
    """Copy a store to netCDF, MATLAB or CSV."""
    print(starmec.export(store, out, overwrite))
