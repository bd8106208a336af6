"""A campaign together with everything that it points at."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from starmec.campaign.campaign import Campaign, OwnScheme
from starmec.campaign.channel_table import parse_channel_file
from starmec.campaign.coherence import check_coherence
from starmec.campaign.parsing import (
    check_scheme_name,
    parse_campaign,
    parse_own_schemes,
    top_tables,
)
from starmec.campaign.toml_text import read_toml
from starmec.errors import InputError, naming
from starmec.inputs.channel_set import ChannelSet, load_channel_set
from starmec.inputs.scheme_code import resolve_scheme
from starmec.solvers.custom import Code, SchemeFunction

Functions = Mapping[str, SchemeFunction]


@dataclass
class Inputs:
    """What a run needs beside its store. For a campaign taken from a store, each part is loaded on demand."""

    campaign: Campaign
    functions: Functions = field(default_factory=dict)
    code: dict[str, Code] = field(default_factory=dict)
    _channel_set: ChannelSet | None = None

    def channel_set(self) -> ChannelSet:
        """The channel file's realisations, which must be those that the campaign was resolved with."""
        spec = self.campaign.channels
        assert spec is not None
        if self._channel_set is None:
            self._channel_set = load_channel_set(spec)
            if self._channel_set.digest != spec.digest:
                raise InputError(f"channels.file: {spec.file} has changed since the store was made")
        return self._channel_set

    def load_code(self, name: str) -> OwnScheme:
        """Load an own scheme's code; returns the scheme with the hash that the code has now."""
        scheme, self.code[name] = resolve_scheme(name, self.campaign.schemes[name], self.functions.get(name))
        return scheme


def load_inputs(source: Path | Mapping[str, Any], functions: Functions) -> Inputs:
    """Read and check a campaign file, or its tables, and all that it names. Nothing is written."""
    if not isinstance(source, Path):
        return _load(source, Path.cwd(), functions)
    with naming(source):
        if source.is_dir():
            raise InputError("is a folder, not a campaign file; to go on with a store, use `starmec resume`")
        return _load(read_toml(source), source.absolute().parent, functions)


def _load(tables: Mapping[str, Any], folder: Path, functions: Functions) -> Inputs:
    top = top_tables(tables)
    for name in functions:
        check_scheme_name(name)
    schemes = {name: OwnScheme("") for name in functions} | parse_own_schemes(top.get("schemes", {}), folder)
    spec = channel_set = None
    if "channels" in top:
        spec = parse_channel_file(top["channels"], folder)
        channel_set = load_channel_set(spec)
        spec = replace(spec, digest=channel_set.digest)
    campaign = parse_campaign(top, schemes, spec, channel_set.axes() if channel_set else {})
    if channel_set:
        channel_set.check_covers(campaign.grid)
    check_coherence(campaign)
    inputs = Inputs(campaign, functions, _channel_set=channel_set)
    inputs.campaign = replace(campaign, schemes={name: inputs.load_code(name) for name in campaign.schemes})
    return inputs
