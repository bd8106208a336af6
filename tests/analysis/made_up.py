"""Results that need no run, and ways to read figures."""

import json

import numpy as np
import xarray as xr

SCHEMES = ["es", "conventional", "no_ris"]


def rates(schemes=SCHEMES, seeds=8, **axes):
    """Rates near 100 Mbit/s that rise along each axis and fall from scheme to scheme."""
    coords = {"seed": range(seeds), **(axes or {"M": [10, 20, 30]}), "scheme": schemes}
    index = np.indices([len(labels) for labels in coords.values()])
    noise = np.random.default_rng(0).normal(0, 1, index.shape[1:])
    values = 1e6 * (100 + 5 * index[1:-1].sum(0) - 4 * index[-1] + noise)
    return xr.DataArray(values, {axis: list(labels) for axis, labels in coords.items()}, name="rate")


def results(scenario=(), **options):
    rate = rates(**options)
    variables = {"rate": rate, "weighted_rate": 2 * rate, "latency": 5e7 / rate, "energy": (1e7 / rate) ** 3}
    variables["status"] = xr.ones_like(rate, np.int8)
    return xr.Dataset(variables, attrs={"campaign": json.dumps({"scenario": dict(scenario)})})


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def curve(axes, marker):
    return next(line for line in axes.lines if line.get_marker() == marker)


def overlap(texts):
    boxes = [text.get_window_extent() for text in texts]
    return any(box.count_overlaps(boxes[:i]) for i, box in enumerate(boxes))
