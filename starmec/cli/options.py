"""Arguments that several commands share."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from starmec.errors import InputError

Store = Annotated[Path, Argument(metavar="STORE", help="A store, such as data/elements.zarr.")]
Baseline = Annotated[
    str | None, Option(metavar="SCHEME", help="Show gains over this scheme, paired by seed.")
]
Select = Annotated[
    list[str] | None, Option(metavar="AXIS=A,B", help="Keep only these labels of an axis. May be repeated.")
]
Metric = Annotated[
    str | None,
    Option(metavar="VARIABLE", help="The variable to show, such as min_rate. By default, the objective's."),
]
Label = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=TEXT", help="Rename a scheme, an axis or the metric; $maths$ works. May be repeated."
    ),
]


def labels(entries: list[str] | None) -> dict[str, str]:
    """The `labels` argument for some --label options."""
    return dict(_pairs(entries, "--label", "NAME=TEXT, such as es=Proposed"))


def selection(entries: list[str] | None) -> dict[str, list[str]]:
    """The `where` argument for some --select options."""
    where: dict[str, list[str]] = {}
    for axis, texts in _pairs(entries, "--select", "AXIS=LABEL, such as M=30 or scheme=es,ms"):
        where.setdefault(axis, []).extend(texts.split(","))
    return where


def _pairs(entries: list[str] | None, option: str, form: str) -> Iterator[tuple[str, str]]:
    for entry in entries or ():
        name, is_pair, value = entry.partition("=")
        if not is_pair:
            raise InputError(f"{option} {entry}: write {form}")
        yield name, value
