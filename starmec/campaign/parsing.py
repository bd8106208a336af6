"""From the tables of a campaign file to a `Campaign`."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from starmec.campaign.campaign import Campaign, OwnScheme
from starmec.campaign.channel_table import ChannelFile
from starmec.campaign.grid import AXES, LARGEST, MOST_CELLS, SHAPE_AXES, Grid
from starmec.campaign.values import absolute_path, as_list, choice, field_value, known_keys, record, scalar
from starmec.errors import InputError
from starmec.model.rules import SCHEME_RULES
from starmec.model.scenario import SCENARIO_KEYS, Point, Scenario
from starmec.solvers.settings import SOLVER_SETTINGS

TOP_KEYS = ("solver", "archive", "time_limit_s", "grid", "scenario", "channels", "schemes", *SOLVER_SETTINGS)


def top_tables(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The top level of a campaign, with a pointed message for a key that belongs in a table."""
    for key in tables:
        for home, names in (("[scenario]", SCENARIO_KEYS), ("[grid]", ("seeds", *AXES[:5]))):
            if str(key).lower() in map(str.lower, names):
                raise InputError(f"{key} belongs under {home}")
    return known_keys(tables, TOP_KEYS, "the campaign")


def parse_campaign(
    top: dict[str, Any],
    schemes: dict[str, OwnScheme],
    channels: ChannelFile | None,
    file_axes: dict[str, Any],
) -> Campaign:
    """Check each value on its own. `file_axes` has a channel file's seeds and sizes, as defaults."""
    grid = _parse_grid(top.get("grid", {}), [*SCHEME_RULES, *schemes], file_axes)
    solver = choice(top.get("solver", "joint"), SOLVER_SETTINGS, "solver")
    settings: dict[str, Any] = {
        name: record(kind, top.get(name, {}), f"[{name}]") for name, kind in SOLVER_SETTINGS.items()
    }
    return Campaign(
        grid,
        record(Scenario, top.get("scenario", {}), "[scenario]"),
        solver,
        {name: value for name, value in settings.items() if name in grid.labels.get("solver", [solver])},
        choice(top.get("archive", "all"), ("all", "rates"), "archive"),
        scalar(top.get("time_limit_s", 0), float, "time_limit_s", ge=0),
        channels,
        {name: scheme for name, scheme in schemes.items() if name in grid.labels["scheme"]},
    )


def _parse_grid(table: Any, schemes: list[str], file_axes: dict[str, Any]) -> Grid:
    given = known_keys(table, ("seeds", *AXES), "[grid]")
    labels = dict(file_axes)
    if "seeds" in given:
        if "seed" in given:
            raise InputError("[grid] has both seeds and seed; keep one")
        if isinstance(given["seeds"], list):
            raise InputError("[grid] seeds is a count; for a list of seeds write seed = [...]")
        labels["seed"] = np.arange(scalar(given.pop("seeds"), int, "[grid] seeds", ge=1, le=MOST_CELLS))
    for axis, values in given.items():
        labels[axis] = _axis_labels(values, f"[grid] {axis}", _label_check(axis, schemes))
    for axis in AXES[:5]:
        if axis not in labels:
            raise InputError(f"[grid] needs {'seeds' if axis == 'seed' else axis}")
    return Grid(labels)


def _label_check(axis: str, schemes: list[str]) -> Callable[[Any, str], Any]:
    if axis == "seed":
        return lambda value, place: scalar(value, int, place, ge=0, le=2**63 - 1)
    if axis in SHAPE_AXES:
        return lambda value, place: scalar(value, int, place, ge=1, le=LARGEST[axis])
    if axis in ("scheme", "solver"):
        return lambda value, place: choice(value, schemes if axis == "scheme" else SOLVER_SETTINGS, place)
    if SCENARIO_KEYS[axis].type == Point:
        raise InputError(f"[grid] {axis}: only scalar scenario keys can be axes")
    return lambda value, place: field_value(value, SCENARIO_KEYS[axis], place)


def _axis_labels(values: Any, place: str, check: Callable[[Any, str], Any]) -> list[Any]:
    labels = [check(value, place) for value in as_list(values)]
    if not labels:
        raise InputError(f"{place} is empty")
    if any(isinstance(label, tuple) for label in labels):
        raise InputError(f"{place}: an axis takes single values; values by user go under [scenario]")
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise InputError(f"{place}: {label!r} is repeated")
    return labels if isinstance(label, str) else sorted(labels)


def parse_own_schemes(table: Any, folder: Path) -> dict[str, OwnScheme]:
    """The [schemes] table, with files made absolute."""
    schemes = {}
    for name, entry in known_keys(
        table, map(str, table if isinstance(table, Mapping) else ()), "[schemes]"
    ).items():
        check_scheme_name(name)
        place = f"[schemes] {name}"
        given = known_keys(
            {"function": entry} if isinstance(entry, str) else entry, ("function", "constraints"), place
        )
        if "function" in given:
            where, _, function = scalar(given["function"], str, place).strip().rpartition(":")
            if not where or not function.isidentifier():
                raise InputError(f'{place}: write "file.py:function" or "module:function"')
            given["function"] = (
                f"{absolute_path(where, folder) if where.endswith('.py') else where}:{function}"
            )
        constraints = choice(given.get("constraints", "es"), SCHEME_RULES, f"{place}.constraints")
        schemes[name] = OwnScheme(given.get("function", ""), constraints)
    return schemes


def check_scheme_name(name: str) -> None:
    """Refuse a name that would hide a built-in scheme, or that cannot be shown on one line."""
    if name.lower() in SCHEME_RULES:
        raise InputError(f"[schemes] {name}: that is a built-in scheme; choose another name")
    if not name.isprintable() or not re.fullmatch(r"\S(.{0,78}\S)?", name):
        raise InputError(f"[schemes] {name!r}: a name is 1 to 80 printable characters, with no outer spaces")
