"""Statistics as text. CSV and JSON are exact and in bit/s; the other forms are rounded and in Mbit/s."""

import json
import math
import re
from typing import Any, Literal

import pandas as pd
import rich.box
import xarray as xr
from rich.console import Console
from rich.table import Table
from rich.text import Text

from starmec.campaign.values import choice

Format = Literal["table", "csv", "json", "latex"]

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's closing \\, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
}


def format_stats(statistics: xr.Dataset, format: Format = "table") -> str:
    """The result of `stats` as a "table", "csv", "json" or "latex" text, one grid point a row."""
    form = choice(format, ("table", "csv", "json", "latex"), "format")
    frame = tidy(statistics)
    if form == "csv":
        return csv_text(frame)
    if form == "json":
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        return json.dumps(rows, indent=1) + "\n"
    header, cells = readable_rows(statistics)
    return _latex(header, cells) if form == "latex" else plain_table(header, cells)


def tidy(dataset: xr.Dataset) -> pd.DataFrame:
    """One row a point: the axes, then the variables."""
    scalars = [name for name in dataset.coords if name not in dataset.dims]
    dataset = dataset.expand_dims(scalars)
    axes = dataset[next(iter(dataset.data_vars))].dims
    return dataset.to_dataframe(dim_order=axes).reset_index()


def csv_text(frame: pd.DataFrame, header: bool = True) -> str:
    """CSV in which a text that a spreadsheet would run as a formula starts with an apostrophe."""
    texts = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    safe = frame.assign(**{name: frame[name].str.replace(r"^(?=[=+\-@])", "'", regex=True) for name in texts})
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def readable_rows(statistics: xr.Dataset) -> tuple[list[str], list[list[str]]]:
    """A header and rows for people. Counts of unfinished cells appear if there are any."""
    frame = tidy(statistics)
    columns = {
        str(axis): [label_text(label) for label in frame[axis]] for axis in frame if axis in statistics.coords
    }
    columns["n"] = [str(count) for count in frame["n"]]
    columns["mean (Mbit/s)"] = _numbers(frame["mean"] / 1e6, ".3f")
    columns["95% interval"] = _ranges(frame["ci_low"] / 1e6, frame["ci_high"] / 1e6, ".3f")
    if "gain" in frame:
        columns["gain (%)"] = _numbers(frame["gain"], "+.3f")
        columns["gain interval"] = _ranges(frame["gain_low"], frame["gain_high"], "+.3f")
        if (frame["n_paired"] != frame["n"]).any():
            columns["pairs"] = [str(count) for count in frame["n_paired"]]
    for name in ("q05", "q50", "q95"):
        if name in frame:
            columns[name] = _numbers(frame[name] / 1e6, ".2f")
    columns["offloaded (%)"] = _numbers(100 * frame["offload_share"], ".1f")
    columns["users on"] = _numbers(frame["offloading_users"], ".2f")
    columns["fairness"] = _numbers(frame["fairness"], ".3f")
    for name in ("pending", "failed", "unconverged"):
        if frame[name].any():
            columns[name] = [str(count) for count in frame[name]]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def mean_rate_rows(summary: xr.Dataset) -> tuple[list[str], list[list[str]]]:
    """Mean rates in Mbit/s, with a column for each scheme. A mean over fewer seeds has their count."""
    schemes, most = summary["scheme"].values.tolist(), int(summary.n.max())
    frames = [tidy(summary.isel(scheme=i, drop=True)) for i in range(len(schemes))]
    axes = [str(axis) for axis in summary.n.dims if axis != "scheme"]
    columns = [[label_text(label) for label in frames[0][axis]] for axis in axes]
    for frame in frames:
        means = zip(_numbers(frame["mean"] / 1e6, ".2f"), frame["n"], strict=True)
        columns.append([f"{mean} ({n})" if 0 < n < most else mean for mean, n in means])
    return [*axes, *schemes], [list(row) for row in zip(*columns, strict=True)]


def label_text(label: Any) -> str:
    """A label without a needless ".0"."""
    return f"{label:.12g}" if isinstance(label, float) else str(label)


def _numbers(values: pd.Series, spec: str) -> list[str]:
    return [format(value, spec) if math.isfinite(value) else "-" for value in values]


def _ranges(low: pd.Series, high: pd.Series, spec: str) -> list[str]:
    return [
        "-" if a == "-" else f"{a} to {b}"
        for a, b in zip(_numbers(low, spec), _numbers(high, spec), strict=True)
    ]


def plain_table(header: list[str], rows: list[list[str]]) -> str:
    """Aligned columns, never wrapped or cut, whatever the terminal's width."""
    table = Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1), safe_box=True
    )
    for name in header:
        table.add_column(
            Text(name), justify="left" if name in ("scheme", "solver") else "right", no_wrap=True
        )
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=100_000, color_system=None, force_jupyter=False)
    with console.capture() as captured:
        console.print(table)
    return captured.get()


def _latex(header: list[str], rows: list[list[str]]) -> str:
    def line(cells: list[str]) -> str:
        escaped = ("".join(_LATEX.get(c, c) for c in cell) for cell in cells)
        return " & ".join(re.sub(r"(?:^|(?<= ))-(?=\d)", "$-$", cell) for cell in escaped) + r" \\"

    alignment = "".join("l" if name in ("scheme", "solver") else "r" for name in header)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", line(header), r"\hline", *map(line, rows)]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
