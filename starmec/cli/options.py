"""Arguments that several commands share."""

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


def selection(entries: list[str] | None) -> dict[str, list[str]]:
    """The `where` argument for some --select options."""
    where: dict[str, list[str]] = {}
    for entry in entries or ():
        axis, is_pair, labels = entry.partition("=")
        if not is_pair:
            raise InputError(f"--select {entry}: write AXIS=LABEL, such as M=30 or scheme=es,ms")
        where.setdefault(axis, []).extend(labels.split(","))
    return where
