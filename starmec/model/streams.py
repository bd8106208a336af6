"""Random streams that depend on the seed and on what is drawn, never on sizes or order."""

from enum import IntEnum

import numpy as np

from starmec.model.arrays import Complex


class Stream(IntEnum):
    """What a stream is for. The numbers are part of every realisation: never change them."""

    POSITIONS = 0
    DIRECT = 1
    SURFACE_USER = 2
    AP_SURFACE = 3
    SCHEME = 4


def generator(seed: int, stream: Stream) -> np.random.Generator:
    """The start of one stream. Philox is counter-based, so streams are disjoint counter ranges."""
    return np.random.Generator(np.random.Philox(key=seed, counter=[0, 0, 0, int(stream)]))


def nested_gaussian(seed: int, stream: Stream, rows: int, columns: int) -> Complex:
    """CN(0, 1) entries, such that a larger matrix has the smaller one as its leading block."""
    source = generator(seed, stream)
    start = source.bit_generator.state
    parts = np.empty((columns, 2 * rows))
    for column in range(columns):
        start["state"]["counter"][2] = column
        source.bit_generator.state = start
        source.standard_normal(out=parts[column])
    return np.ascontiguousarray(parts.view(np.complex128).T) * np.sqrt(0.5)
