"""The steps of a cell beside its solve: loading code, drawing channels, and scoring."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from starmec.engine.messages import Setup
from starmec.model.channels import Channels, Shape, draw_channels
from starmec.model.problem import Problem
from starmec.own_code.calls import BadResultError, Call, channels_from, metric_from
from starmec.own_code.forms import loaded
from starmec.store.designs import fitted

_found_repeatable: set[Call] = set()


def prepare(setup: Setup) -> None:
    """Import, load and compile, so that no cell is timed with that or blamed for it."""
    for call in setup.calls:
        loaded(call.code)
    setup.model.prepare(setup.method, setup.rules, setup.scenario)


def draw(setup: Setup, seed: int, shape: Shape) -> Channels:
    """A seed's channels. A user's function is tried twice at first, since schemes must share its draws."""
    model = setup.channel_model
    if model is None:
        return draw_channels(setup.scenario, seed, shape)
    channels = channels_from(model, setup.scenario, seed, shape)
    if setup.extras is not None:
        fitted("extra", channels.extra, setup.extras, shape)
    if model not in _found_repeatable:
        again = channels_from(model, setup.scenario, seed, shape)
        if digest_of(again) != digest_of(channels):
            raise BadResultError(
                "the channel function gave two results for one seed; draw from its `rng` alone"
            )
        _found_repeatable.add(model)
    return channels


def digest_of(channels: Channels) -> bytes:
    """A hash that only identical channels share."""
    links = (*(link for name, link in vars(channels).items() if name != "extra"), *channels.extra.values())
    return hashlib.sha256(b"".join(np.asarray(link).tobytes() for link in links if link is not None)).digest()


def score_of(score: str, setup: Setup, problem: Problem, row: Mapping[str, Any]) -> float:
    """One of the setup's metrics for a cell's stored values; or else the upper bound.

    Starting from the stored form is why a metric that is added later has the same bits.
    """
    if score in setup.metrics:
        return metric_from(setup.metrics[score], problem, setup.model.result_of(problem, row))
    from starmec.solvers.bound import upper_bound

    return upper_bound(problem)
