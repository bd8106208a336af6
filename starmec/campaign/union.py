"""Whether two campaigns may share a store, and the campaign of that store."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from starmec.campaign.campaign import Campaign
from starmec.campaign.coherence import check_coherence


def differences(old: Campaign, new: Campaign) -> list[str]:
    """Each key, outside [schemes], that would give the same cell different numbers."""
    before, after = dict(_deciding_keys(old)), dict(_deciding_keys(new))
    lines = [
        f"{key}: {before[key]} -> {after[key]}"
        for key in before
        if after.get(key, before[key]) != before[key]
    ]
    if (old.channels and old.channels.digest) != (new.channels and new.channels.digest):
        lines.append(f"channels.file: {_channel_source(old)} -> {_channel_source(new)}")
    return lines


def edited_schemes(old: Campaign, new: Campaign) -> list[str]:
    """The own schemes that both have, but with other code or other constraints."""
    return [
        name
        for name, scheme in new.schemes.items()
        if name in old.schemes and replace(old.schemes[name], function=scheme.function) != scheme
    ]


def union(old: Campaign, new: Campaign) -> Campaign:
    """`old` grown to hold the cells of `new`, whose paths, time limit and schemes it takes."""
    schemes = old.schemes | new.schemes
    grown = replace(
        new, grid=old.grid.extended(new.grid), settings=old.settings | new.settings, schemes=schemes
    )
    check_coherence(grown)
    return grown


def _deciding_keys(campaign: Campaign) -> Iterator[tuple[str, Any]]:
    tables = campaign.as_tables()
    yield "archive", tables["archive"]
    yield "solver", tables.get("solver", "an axis")
    for key in campaign.grid.variant_axes[1:]:
        if key != "solver":
            yield f"scenario.{key}", "an axis"
    for table in ("scenario", *campaign.settings):
        for key, value in tables[table].items():
            yield f"{table}.{key}", value


def _channel_source(campaign: Campaign) -> str:
    channels = campaign.channels
    return f"{channels.file} (contents {channels.digest[:8]})" if channels else "drawn channels"
