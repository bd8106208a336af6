"""One HTML file that tells the whole of a store, and needs nothing else to be shown."""

import base64
import io
import json
import os
from pathlib import Path

import jinja2

from starmec.analysis.figures.plotting import overview, save
from starmec.analysis.outputs import beside, new_file
from starmec.analysis.results import StorePath
from starmec.analysis.statistics import stats
from starmec.analysis.tables import readable_rows
from starmec.analysis.tally import tally
from starmec.campaign.grid import describe
from starmec.errors import InputError
from starmec.store.datasets import Snapshot, in_label_order
from starmec.store.reader import Store

_MOST_ROWS = 2000
_MOST_FAILURES = 100
_CAPTIONS = {
    "rate": "Mean computation rate with its 95% interval.",
    "gain": "Gain over the baseline, paired by seed, with its 95% interval.",
    "distribution": "Distribution of the rate over seeds.",
    "convergence": "The solver's progress on one realisation.",
    "realisation": "Users and surface coefficients of one cell.",
}


def report(store: StorePath, out: str | os.PathLike[str] | None = None, baseline: str | None = None) -> Path:
    """Write figures, tables, failures, campaign and provenance to `out`, by default beside the store.

    Gains are over `baseline`; by default "conventional", if the store has it. Returns the file's path.
    """
    opened = Store.open(store)
    path = beside(opened.path, ".html") if out is None else Path(out)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name must end in .html")
    snapshot, summary = Snapshot(opened), tally(opened)
    schemes = opened.grid.labels["scheme"].tolist()
    if baseline is None and "conventional" in schemes and len(schemes) > 1:
        baseline = "conventional"
    statistics = stats(in_label_order(snapshot.results()), baseline)
    header, rows = readable_rows(statistics)
    # The baseline is always paired with itself.
    has_gains = baseline is not None and bool(((statistics.n_paired > 0).sum("scheme") > 1).any())
    kinds = ["rate", *["gain"] * has_gains, "distribution"]
    kinds += ["convergence", "realisation"] * opened.campaign.archives_designs
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("starmec.analysis", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("report.html").render(
        name=beside(opened.path, "").name or opened.path.name,
        summary=summary,
        figures=[(_CAPTIONS[kind], _image(snapshot, kind, baseline)) for kind in kinds if summary.done],
        baseline=baseline,
        header=header,
        rows=rows[:_MOST_ROWS],
        all_rows=len(rows),
        failures=summary.failures[:_MOST_FAILURES],
        describe=describe,
        campaign=_campaign_rows(opened),
        runs=opened.runs,
    )
    with new_file(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
    return path


def _image(snapshot: Snapshot, kind: str, baseline: str | None) -> str:
    """A figure as a data address. In an <img>, an SVG can run no script."""
    drawing = io.BytesIO()
    save(overview(snapshot, kind, baseline), drawing, "svg")
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()


def _campaign_rows(store: Store) -> list[tuple[str, str]]:
    rows = []
    for name, table in store.campaign.as_tables().items():
        entries = (
            {f"{name}.{key}": value for key, value in table.items()}
            if isinstance(table, dict)
            else {name: table}
        )
        rows += [(key, json.dumps(value, ensure_ascii=False)) for key, value in entries.items()]
    return rows
