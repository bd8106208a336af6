"""What was understood of a channel file, and what is doubtful about it, in words."""

import json
from collections.abc import Iterator

import numpy as np

from starmec.campaign.channel_table import CONVENTIONS, GAINS, SIDES, ChannelFile
from starmec.channel_files.layout import stated_axes
from starmec.channel_files.links import Link, Links
from starmec.channel_files.survey import Survey
from starmec.model.scenario import Scenario

_MOST_SIDES_SHOWN = 16
# Free space loses this much within a few metres, and no receiver has this much noise.
_STRONGEST_PATH_DB = -40
_MOST_NOISE_DBM = -30
# Where gains in dB lie, and path losses.
_GAINS_DB = (-400, -3)
_LOSSES_DB = (20, 400)


def describe(spec: ChannelFile, links: Links, survey: Survey, scenario: Scenario) -> str:
    """A few lines: sizes, how each variable was read, the sides and the typical SNR."""
    (M, N), (K,), count = links["G"].shape, links[SIDES].shape, len(survey.seeds)
    direct, cascade = _path_gains_db(survey, M)
    # Aligned phases add the elements' amplitudes rather than their powers.
    paths = {"direct": direct, "through the surface with aligned phases": cascade + _db(M)}
    full_power_dbm = _db(np.median(scenario.energy_j) / scenario.slot_s) + 30
    snrs = (
        f"{gain + full_power_dbm - scenario.noise_dbm:.0f} dB {path}"
        for path, gain in paths.items()
        if gain > -np.inf
    )
    return "\n  ".join(
        [
            f"Channels: {count} realisation{'s' * (count > 1)} of M = {M}, N = {N}, K = {K} "
            f"in the {spec.convention} convention, from {spec.source}",
            *(_reading(links[name]) if name in spec.variables else "h_d: no direct link" for name in GAINS),
            f"Sides: {_sides(spec, survey)}",
            f"Typical SNR at one antenna, at full power and noise_dbm = {scenario.noise_dbm:g}: "
            + (", ".join(snrs) or "no signal"),
        ]
    )


def doubts(spec: ChannelFile, links: Links, survey: Survey, scenario: Scenario) -> list[str]:
    """Each doubtful reading, with the key that would mend it."""
    gains = {name: links[name] for name in spec.variables if name in GAINS}
    # Gains in dB would look divided by the noise too.
    units = _decibels(gains, survey) or _normalised(survey, links["G"].shape[0], scenario)
    return [*_squares(gains, spec), *filter(None, [_lone_user(links, survey), units]), *_zeros(gains, survey)]


def _db(ratio: float) -> float:
    return float(10 * np.log10(ratio)) if ratio else -np.inf


def _path_gains_db(survey: Survey, M: int) -> tuple[float, float]:
    """The typical gain to one antenna: directly, and through a surface with random phases."""
    powers = (survey.findings[name].power for name in GAINS)
    h_d, h_s, G = (_db(float(np.median(power[power > 0])) if power.any() else 0) for power in powers)
    return h_d, h_s + G + _db(M)


def _reading(link: Link) -> str:
    notes = {
        "gains in dB": link.name in link.spec.in_db,
        "conjugated": link.name in CONVENTIONS[link.spec.convention],
        "the same in every realisation": link.is_shared,
    }
    names = iter(link.axes)
    axes = ", ".join(next(names) if length > 1 else "1" for length in link.variable.shape)
    reading = f"{link.name}: {link.label} {link.variable.shape} read as ({axes})"
    return ", ".join([reading, *(note for note, holds in notes.items() if holds)])


def _sides(spec: ChannelFile, survey: Survey) -> str:
    found = survey.findings[SIDES]
    sides = found.first.astype(int).tolist()
    shown = str(sides) if len(sides) <= _MOST_SIDES_SHOWN else f"{str(sides[:_MOST_SIDES_SHOWN])[:-1]}, ...]"
    return (
        f"{sum(sides)} transmit and {len(sides) - sum(sides)} reflect, {shown}, "
        f"from {'the campaign' if spec.transmit_side else 'the file'}"
        + "; they vary, and these are the first realisation's"
        * found.varies
    )


def _squares(gains: Links, spec: ChannelFile) -> Iterator[str]:
    """Sizes cannot show that a square array is transposed, as its siblings are."""
    stated = {name: stated_axes(name, link.variable, spec) for name, link in gains.items()}
    transposed = [
        gains[name].label
        for name, axes in stated.items()
        if axes and tuple(axis for axis in axes if axis != "seed") != spec.inner_axes(name)
    ]
    for name, link in gains.items():
        if transposed and not stated[name] and link.shape[0] == link.shape[1] > 1:
            swapped = dict(zip(spec.inner_axes(name), spec.inner_axes(name)[::-1], strict=True))
            other_order = json.dumps([swapped.get(axis, axis) for axis in link.axes])
            yield (
                f"{link.label} is square and was read as ({', '.join(link.axes)}), though the axes of "
                f"{' and '.join(transposed)} were reordered. For a downlink or uplink file set convention in "
                f"[channels], which also conjugates; else state its order, as in axes.{name} = {other_order}"
            )


def _lone_user(links: Links, survey: Survey) -> str | None:
    """One user's h_s (M, realisations) has the shape of that many users' h_s."""
    h_s, count = links["h_s"], len(survey.seeds)
    if not h_s.is_shared or h_s.shape[1] != count or count == 1:
        return None
    return (
        f"{h_s.label} was read as K = {count} users who are the same in all {count} realisations. If it has "
        f"one user's realisations, say so with a single side in [channels]: {SIDES} = [1] or [0]"
    )


def _decibels(gains: Links, survey: Survey) -> str | None:
    def lies_within(values: np.ndarray, bounds: tuple[float, float]) -> bool:
        return bool(np.mean((bounds[0] < values.real) & (values.real < bounds[1])) > 0.9)

    firsts = {name: survey.findings[name].first for name in gains}
    names = [
        name
        for name, values in firsts.items()
        if not values.imag.any() and (lies_within(values, _GAINS_DB) or lies_within(values, _LOSSES_DB))
    ]
    if not names:
        return None
    return (
        f"the values of {', '.join(gains[name].label for name in names)} look like dB (such as "
        f"{firsts[names[0]].real.flat[0]:.4g}), but were read as amplitudes. If they are gains in dB, set "
        f"in_db = {json.dumps(names)} in [channels]; a path loss needs its sign changed first"
    )


def _normalised(survey: Survey, M: int, scenario: Scenario) -> str | None:
    gain = max(_path_gains_db(survey, M))
    if gain < _STRONGEST_PATH_DB or scenario.noise_dbm > _MOST_NOISE_DBM:
        return None
    return (
        f"the links look divided by the noise, or lack path loss: a path's typical gain is {gain:+.0f} dB, "
        f"against noise_dbm = {scenario.noise_dbm:g}. If each path was divided by the noise's amplitude, set "
        "noise_dbm = 30 (1 W) in [scenario]"
    )


def _zeros(gains: Links, survey: Survey) -> Iterator[str]:
    for name, link in gains.items():
        is_zero = survey.findings[name].power == 0
        if name != "h_d" and is_zero.any() and not is_zero.all():
            yield (
                f"{link.label} is all zeros for {is_zero.sum()} of {len(is_zero)} seeds, first for seed "
                f"{survey.seeds[is_zero][0]}. If those were never written, leave them out of seed in [grid]"
            )
