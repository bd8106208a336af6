"""A variable read as one of our links: realisations first, in our convention, and checked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from starmec.campaign.channel_table import CONVENTIONS, LINK_AXES, SIDE_PATTERNS, SIDES, ChannelFile
from starmec.channel_files.contents import FileArray
from starmec.channel_files.layout import Axes, Layout, fitting_layouts, shapes_in_words
from starmec.channel_files.opening import reading
from starmec.errors import InputError

BLOCK_BYTES = 8 * 2**20
# netCDF's fill for floats of both widths. It survives a conversion to any other format.
_NEVER_WRITTEN = 9.969209968386869e36
_COMPLEX = np.dtype(complex)


@dataclass(frozen=True)
class LinkReader:
    """Reads h_d, h_s, G, the sides or an extra.

    axes: the variable's axes that are longer than one, in the file's order.
    inner: the axes of one realisation with their lengths, in our order.
    """

    name: str
    variable: FileArray
    axes: Axes
    inner: Mapping[str, int]
    spec: ChannelFile
    dtype: np.dtype = _COMPLEX

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one realisation."""
        return tuple(self.inner.values())

    @property
    def label(self) -> str:
        """The variable's name in the file."""
        return self.spec.name_of(self.name)

    @property
    def is_shared(self) -> bool:
        """Whether one value serves every realisation."""
        return "seed" not in self.axes

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The realisations at these positions in the file."""
        # Arithmetic on bad values need not warn, as they are refused.
        with reading(self.spec.file_of(self.name)), np.errstate(over="ignore", invalid="ignore"):
            if self.is_shared:
                return np.broadcast_to(self._shared, (len(rows), *self.shape))
            return self._ours(self.variable.take(self._long_axes[self.axes.index("seed")], rows), rows)

    @cached_property
    def _shared(self) -> np.ndarray:
        return self._ours(self.variable.whole(), np.zeros(1, int))

    @property
    def _long_axes(self) -> list[int]:
        return [axis for axis, length in enumerate(self.variable.shape) if length > 1]

    def _ours(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        order = [self.axes.index(axis) for axis in ("seed", *self.inner) if axis in self.axes]
        values = np.reshape(values, [values.shape[axis] for axis in self._long_axes]).transpose(order)
        # Invalid integers arrive as NaN, which must last until it is refused below.
        values = np.ascontiguousarray(values, self.dtype if self.dtype.kind in "fc" else None).reshape(
            len(rows), *self.shape
        )
        is_unwritten = (values.real == _NEVER_WRITTEN) | (values.imag == _NEVER_WRITTEN)
        self._refuse(is_unwritten, rows, "holds netCDF's fill value, so it was never written,")
        if self.name in self.spec.in_db:
            values = np.where(values == -np.inf, 0, 10 ** (values / 20))
        self._refuse(
            ~np.isfinite(values), rows, "holds NaN or infinity, is marked as invalid, or was never written,"
        )
        if self.name == SIDES:
            rule = "must hold only 1 (transmission side) and 0 (reflection side), but has neither"
            self._refuse((values != 0) & (values != 1), rows, rule)
            return values == 1
        # Adding zero clears the sign of a zero, which the hash would see.
        return (
            values.conj() + 0
            if self.name in CONVENTIONS[self.spec.convention]
            else values.astype(self.dtype, copy=False)
        )

    def _refuse(self, is_wrong: np.ndarray, rows: np.ndarray, fault: str) -> None:
        if is_wrong.any():
            row, *entry = np.unravel_index(is_wrong.argmax(), is_wrong.shape)
            place = "".join(f"{axis} {i}, " for axis, i in zip(self.inner, entry, strict=True))
            note = f"at {place}counting from 0" if place else "counting from 0"
            raise InputError(f"{self.label} {fault} in realisation {rows[row]} ({note})")


LinkReaders = Mapping[str, LinkReader]


def arrange(variables: Mapping[str, FileArray], spec: ChannelFile) -> tuple[LinkReaders, Layout]:
    """All four links, and their layout. Refuses variables that can be read in two ways."""
    with reading(spec.source):
        layouts = fitting_layouts(variables, spec)
        links, *others = (_links(variables, layout, spec) for layout in layouts)
    count = layouts[0].sizes["seed"]
    if any(layout.sizes != layouts[0].sizes for layout in layouts) or any(
        not np.array_equal(links[name].read(rows), other[name].read(rows))
        for other in others
        for rows in in_blocks(np.arange(count), links)
        for name in links
    ):
        raise InputError(
            f"{spec.source}: the order of axes is ambiguous: {shapes_in_words(variables, spec)} fit in more "
            'than one way. Set axes = "seed_first" or axes = "seed_last" in [channels], or give one '
            'variable\'s order, such as axes.h_s = ["element", "user", "seed"]'
        )
    return links, layouts[0]


def block_length(links: LinkReaders) -> int:
    """How many realisations are read at a time."""
    entries = sum(int(np.prod(link.shape)) for link in links.values())
    return max(BLOCK_BYTES // (entries * _COMPLEX.itemsize), 1)


def in_blocks(rows: np.ndarray, links: LinkReaders) -> Iterator[np.ndarray]:
    """Positions in the file, a block at a time."""
    length = block_length(links)
    return (rows[start : start + length] for start in range(0, len(rows), length))


def _links(variables: Mapping[str, FileArray], layout: Layout, spec: ChannelFile) -> LinkReaders:
    links = {}
    for name, ours in LINK_AXES.items():
        inner = {axis: layout.sizes.get(axis, 1) for axis in ours}  # with no surface link, M is 1
        if name in variables:
            links[name] = LinkReader(name, variables[name], layout.axes[name], inner, spec)
        else:
            shape = tuple(inner.values())
            values = (
                _given_sides(spec.transmit_side or "reflect", *shape) if name == SIDES else np.zeros(shape)
            )
            axes = tuple(axis for axis, size in inner.items() if size > 1)
            links[name] = LinkReader(name, FileArray(shape, values.__getitem__), axes, inner, ChannelFile())
    return links


def _given_sides(sides: str | list[int], K: int) -> np.ndarray:
    if isinstance(sides, str):
        return np.resize(SIDE_PATTERNS[sides], K)
    if len(sides) != K:
        raise InputError(f"has K = {K} users, but [channels] {SIDES} lists {len(sides)}")
    return np.array(sides)
