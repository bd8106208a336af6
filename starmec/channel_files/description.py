"""What was understood of a channel file, in words."""

from starmec.campaign.channel_table import CONVENTIONS, GAINS, SIDES, ChannelFile
from starmec.channel_files.links import LinkReader, LinkReaders
from starmec.channel_files.summary import FileSummary

_MOST_SIDES_SHOWN = 16


def description(spec: ChannelFile, links: LinkReaders, summary: FileSummary) -> list[str]:
    """A few lines: the sizes, how each variable was read, and the sides."""
    (M, N), (K,), count = links["G"].shape, links[SIDES].shape, len(summary.seeds)
    size = f"M = {M}, N = {N}, K = {K}" if spec.surface_link else f"N = {N}, K = {K} with no surface link"
    return [
        f"Channels: {count} realisation{'s' * (count > 1)} of {size} in the {spec.convention} convention, "
        f"from {spec.source}",
        *["h_d: no direct link"] * (not spec.direct_link),
        *(_reading(links[name], summary) for name in spec.variables if name != SIDES),
        f"Sides: {_sides(spec, summary)}",
    ]


def _reading(link: LinkReader, summary: FileSummary) -> str:
    first = summary.links[link.name].first
    is_real = link.name in GAINS and first.any() and not first.imag.any()
    notes = {
        "gains in dB": link.name in link.spec.in_db,
        "conjugated": link.name in CONVENTIONS[link.spec.convention],
        "the same in every realisation": link.is_shared,
        "real, and taken as amplitudes (not powers)": is_real and link.name not in link.spec.in_db,
        f"your code gets an extra of shape {link.shape}": link.name in link.spec.extra,
    }
    names = iter(link.axes)
    axes = ", ".join(next(names) if length > 1 else "1" for length in link.variable.shape)
    reading = f"{link.name}: {link.label} {link.variable.shape} read as ({axes})"
    return ", ".join([reading, *(note for note, holds in notes.items() if holds)])


def _sides(spec: ChannelFile, summary: FileSummary) -> str:
    found = summary.links[SIDES]
    sides = found.first.astype(int).tolist()
    origin = (
        "the file" if SIDES in spec.variables else "the campaign" if spec.transmit_side else "the default"
    )
    shown = str(sides) if len(sides) <= _MOST_SIDES_SHOWN else f"{str(sides[:_MOST_SIDES_SHOWN])[:-1]}, ...]"
    return (
        f"{sum(sides)} transmit and {len(sides) - sum(sides)} reflect, {shown}, "
        f"from {origin}" + "; they vary, and these are the first realisation's" * found.varies
    )
