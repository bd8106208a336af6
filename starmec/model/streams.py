"""Random streams that depend on the seed and on what is drawn, never on sizes or order."""

from collections.abc import Iterator
from enum import IntEnum
from itertools import count, islice

import numpy as np

from starmec.model.arrays import Complex


class Stream(IntEnum):
    """What a stream is for. The numbers are part of every realisation: never change them."""

    POSITIONS = 0
    DIRECT = 1
    SURFACE_USER = 2
    AP_SURFACE = 3
    SCHEME = 4
    DIRECT_ERROR = 5
    SURFACE_USER_ERROR = 6
    OWN_CHANNELS = 7


def generator(seed: int, stream: Stream) -> np.random.Generator:
    """The start of one stream. Philox is counter-based, so streams are disjoint counter ranges."""
    return np.random.Generator(np.random.Philox(key=seed, counter=[0, 0, 0, int(stream)]))


def nested_gaussian(seed: int, stream: Stream, rows: int, columns: int) -> Complex:
    """CN(0, 1) entries, such that a larger matrix has the smaller one as its leading block."""
    parts = np.empty((columns, 2 * rows))
    for part, source in zip(parts, _substreams(seed, stream), strict=False):
        source.standard_normal(out=part)
    return np.ascontiguousarray(parts.view(np.complex128).T) * np.sqrt(0.5)


def lasting_gaussian(seed: int, stream: Stream, rows: int, columns: int) -> Complex:
    """As `nested_gaussian`, for what is never archived and so must not change with NumPy's version.

    NumPy promises only Philox's raw bits. Box and Muller's transform makes an entry of two words.
    """
    sources = islice(_substreams(seed, stream), columns)
    words = np.array([source.bit_generator.random_raw(2 * rows) for source in sources]).T
    uniform = ((words >> np.uint64(11)) + np.uint64(1)) * 2.0**-53
    return np.sqrt(-np.log(uniform[::2])) * np.exp(2j * np.pi * uniform[1::2])


def _substreams(seed: int, stream: Stream) -> Iterator[np.random.Generator]:
    """One generator, moved in turn to the start of each column's counter range."""
    source = generator(seed, stream)
    start = source.bit_generator.state
    for column in count():
        start["state"]["counter"][2] = column
        source.bit_generator.state = start
        yield source
