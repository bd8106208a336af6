"""The entries of a campaign that name users' functions, and the parameters that those take."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from starmec.campaign.axes import check_own_name
from starmec.campaign.values import absolute_path, as_list, choice, known_keys, scalar
from starmec.errors import InputError
from starmec.model.rules import SCHEME_RULES

Parameter = bool | int | float | str


class Role(NamedTuple):
    """What a function is for: its table, and its name there."""

    table: str
    name: str

    def __str__(self) -> str:
        return "the channel function" if self == CHANNEL_MODEL else f"{self.table[:-1]} {self.name!r}"


# An own scheme prevails over these built-in ones, since released campaigns were free to use their names.
_YIELDING = ("binary", "full_offload", "local_only")

_OPTIONS = {"schemes": ("constraints",), "metrics": ("units", "lower_is_better"), "channels": ()}

CHANNEL_MODEL = Role("channels", "function")
Functions = dict[Role, Callable[..., Any]]


@dataclass(frozen=True)
class OwnCode:
    """`function` is "file.py:name" or "module:name"; empty if given from Python.

    constraints: for a scheme, the built-in one whose constraints it must meet.
    units, lower_is_better: for a metric, how it is shown.
    former_digest: the hash that a store of format 1 has of the same code.
    keywords: the arguments that a parameter could fill, each with its default if that is a plain value.
    """

    function: str
    constraints: str = "es"
    digest: str = ""
    former_digest: str = ""
    keywords: dict[str, Parameter | None] = field(default_factory=dict)
    units: str = "1"
    lower_is_better: bool = False


def parse_own_code(
    top: Mapping[str, Any], folder: Path, functions: Functions
) -> tuple[dict[Role, OwnCode], Functions]:
    """The entries of [schemes] and [metrics], and a channel function; then all functions given as such."""
    entries: dict[Role, Any] = {role: {} for role in functions} | {
        Role(table, name): entry
        for table in ("schemes", "metrics")
        for name, entry in _named_entries(top.get(table, {}), f"[{table}]").items()
    }
    if has_channel_model(top):
        entries[CHANNEL_MODEL] = known_keys(top["channels"], ("function",), "[channels] with a function")
    code, functions = {}, dict(functions)
    for role, entry in entries.items():
        place = f"[{role.table}] {role.name}"
        _check_name(role)
        keys = ("function", *_OPTIONS[role.table])
        given = known_keys(
            {"function": entry} if isinstance(entry, str) or callable(entry) else entry, keys, place
        )
        if callable(given.get("function")):
            functions.setdefault(role, given.pop("function"))
        code[role] = OwnCode(
            _reference(given["function"], folder, place) if "function" in given else "",
            choice(given.get("constraints", "es"), SCHEME_RULES, f"{place}.constraints"),
            units=_units(given.get("units", "1"), f"{place}.units"),
            lower_is_better=scalar(given.get("lower_is_better", False), bool, f"{place}.lower_is_better"),
        )
    return code, functions


def functions_by_role(
    schemes: Mapping[str, Callable[..., Any]] | None, metrics: Mapping[str, Callable[..., Any]] | None
) -> Functions:
    """Functions that are given from Python."""
    tables = {"schemes": schemes or {}, "metrics": metrics or {}}
    return {Role(table, name): given[name] for table, given in tables.items() for name in given}


def has_channel_model(top: Mapping[str, Any]) -> bool:
    """Whether [channels] names a function, rather than files."""
    table = top.get("channels")
    return isinstance(table, Mapping) and "function" in (str(key).strip().lower() for key in table)


def parse_parameters(table: Any) -> dict[str, Parameter]:
    """The [parameters] table."""
    parameters = {}
    for name, given in _named_entries(table, "[parameters]").items():
        check_own_name(name, "[parameters]")
        if isinstance(given, Mapping) or len(as_list(given)) != 1:
            raise InputError(f"[parameters] {name} takes one value; to sweep it, list it under [grid] too")
        (value,) = as_list(given)
        kind = type(value) if isinstance(value, Parameter) else float
        parameters[name] = scalar(value, kind, f"[parameters] {name}")
    return parameters


def _named_entries(table: Any, place: str) -> dict[str, Any]:
    """A table whose keys are the user's to choose, though not twice in different letter case."""
    return known_keys(table, map(str, table if isinstance(table, Mapping) else ()), place)


def _units(text: Any, place: str) -> str:
    units = scalar(text, str, place, max_length=40)
    if not units.isprintable() or " since " in units:  # xarray would read the latter as a date
        raise InputError(f'{place}: {units!r} should be a unit, such as "dBm"')
    return units


def _reference(text: Any, folder: Path, place: str) -> str:
    where, _, function = scalar(text, str, place).strip().rpartition(":")
    if not where or not function.isidentifier():
        raise InputError(f'{place}: write "file.py:function" or "module:function"')
    return f"{absolute_path(where, folder) if where.endswith('.py') else where}:{function}"


def _check_name(role: Role) -> None:
    name = role.name
    if role.table == "metrics":
        check_own_name(name, "[metrics]")
    elif name.lower() in SCHEME_RULES and name.lower() not in _YIELDING:
        raise InputError(f"[schemes] {name}: that is a built-in scheme; choose another name")
    elif not name.isprintable() or not re.fullmatch(r"\S(.{0,78}\S)?", name):
        raise InputError(f"[schemes] {name!r}: a name is 1 to 80 printable characters, with no outer spaces")
