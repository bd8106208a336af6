"""The quantity that a table or figure shows: its name, unit, scale and direction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from starmec.analysis.results import campaign_table
from starmec.campaign.values import choice
from starmec.errors import InputError
from starmec.model.objectives import MEASURES, OBJECTIVES
from starmec.store.variables import RESULTS

_LEAST_FOR_MEGABITS = 1e4


@dataclass(frozen=True)
class Quantity:
    """A variable whose finite values reach `largest`. People see it divided by `scale`, in `units`."""

    name: str
    long_name: str
    stored_units: str
    lower_is_better: bool
    largest: float

    @classmethod
    def of(cls, values: xr.DataArray) -> "Quantity":
        """From an array in memory: its name and attributes, or what starmec knows of that name."""
        name = str(values.name or "value")
        known = MEASURES.get(name) or RESULTS.get(name)

        def attribute(key: str, default: Any) -> Any:
            return values.attrs.get(key, getattr(known, key, default))

        return cls(
            name,
            str(attribute("long_name", name)),
            str(attribute("units", "1")),
            bool(attribute("lower_is_better", False)),
            float(np.max(abs(values.values), where=np.isfinite(values.values), initial=0)),
        )

    @property
    def scale(self) -> float:
        """Rates are shown in Mbit/s, unless that would leave no digits."""
        return 1e6 if self.stored_units == "bit/s" and not 0 < self.largest < _LEAST_FOR_MEGABITS else 1

    @property
    def units(self) -> str:
        """The unit that is shown."""
        return self.stored_units if self.scale == 1 else "Mbit/s"

    @property
    def sign(self) -> int:
        """What makes an improvement positive."""
        return -1 if self.lower_is_better else 1

    def attributes(self) -> dict[str, Any]:
        """What statistics record of the quantity that they are about."""
        return {
            "metric": self.name,
            "long_name": self.long_name,
            "lower_is_better": int(self.lower_is_better),
        }

    def with_units(self, words: str) -> str:
        """A heading: "mean" gives "mean (Mbit/s)"."""
        return words if self.units in ("1", "") else f"{words} ({self.units})"

    def number_format(self, decimals: int) -> str:
        """So many decimals for Mbit/s. Other units may span decades, and keep two more digits in all."""
        is_plain = self.scale > 1 or 10 ** (decimals + 1) <= self.largest < 1e9
        return f".{decimals}f" if is_plain else f"#.{decimals + 2}g"


def chosen_metric(results: xr.Dataset, metric: str | None) -> str:
    """The variable that a user named, or by default the one that the campaign optimised."""
    names = [str(name) for name, values in results.data_vars.items() if values.dtype.kind in "biuf"]
    if metric is not None:
        return metric if metric in names else choice(metric, names, "--metric")
    measure = _objective_measure(results)
    for name in (measure, "rate", *(names if len(names) == 1 else ())):
        if name in names:
            return name
    raise InputError(f"name the variable to show with --metric; there are {', '.join(names) or 'none'}")


def _objective_measure(results: xr.Dataset) -> str:
    """Several objectives have only the plain rate in common, and unit weights make theirs the plain rate."""
    scenario = campaign_table(results, "scenario")

    def labels(key: str, default: Any) -> set[Any]:
        return set(np.ravel(results[key] if key in results.coords else scenario.get(key, default)).tolist())

    objective, *others = labels("objective", "sum_rate")
    measure = OBJECTIVES.get(objective, "rate")
    return "rate" if others or (measure == "weighted_rate" and labels("weight", 1) == {1}) else measure


def by_objective(results: xr.Dataset) -> list[xr.Dataset]:
    """The results of each objective, so that each can be shown in its own measure."""
    if "objective" not in results.dims:
        return [results]
    return [results.isel(objective=[i]) for i in range(results.sizes["objective"])]
