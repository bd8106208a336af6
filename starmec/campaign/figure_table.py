"""The [figure] table: keywords for `plot`. It changes no result, and so is no part of a `Campaign`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from starmec.campaign.figure_options import FigureOptions
from starmec.campaign.values import absolute_path, as_list, known_keys, named_entries, scalar
from starmec.keywords import about


def parse_figure(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The keywords, in types that JSON holds. Whether they suit the campaign is checked by drawing."""
    kinds = {"kind": str, "out": Path, "formats": str} | {
        k: one.flag for k, one in about(FigureOptions).items()
    }
    keywords: dict[str, Any] = {}
    for name, value in known_keys(table, kinds, "[figure]").items():
        place = f"[figure] {name}"
        if name == "where":
            keywords[name] = {k: list(map(str, as_list(v))) for k, v in named_entries(value, place).items()}
        elif name == "labels":
            keywords[name] = named_entries(value, place)
        elif name in ("formats", "series", "baseline") and not isinstance(value, str):
            keywords[name] = [scalar(item, str, place) for item in as_list(value)]
        elif value is not None:
            keywords[name] = scalar(value, kinds[name], place)
    return keywords | ({"out": absolute_path(str(keywords["out"]), folder)} if "out" in keywords else {})
