"""A chunk as bytes. Going to the codecs directly keeps every write ours, and so flushed to the disk."""

from typing import Any

import numpy as np
from numcodecs import CRC32C, VLenUTF8, Zstd

_LEVEL = 1
_ZSTD, _CHECKSUM, _TEXT = Zstd(_LEVEL, checksum=False), CRC32C(location="end"), VLenUTF8()


def codecs_of(dtype: str) -> list[dict[str, Any]]:
    """What `encode` does, in the words of Zarr's metadata."""
    as_bytes = {"name": "bytes", "configuration": {"endian": "little"}}
    return [
        {"name": "vlen-utf8", "configuration": {}} if dtype == "string" else as_bytes,
        {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": False}},
        {"name": "crc32c"},
    ]


def encode(values: np.ndarray) -> memoryview:
    """The file of a whole chunk."""
    flat = values.ravel()
    plain = (
        _TEXT.encode(flat) if flat.dtype == object else flat.astype(flat.dtype.newbyteorder("<"), copy=False)
    )
    return memoryview(_CHECKSUM.encode(_ZSTD.encode(plain)))


def decode(content: bytes, dtype: np.dtype[Any], shape: tuple[int, ...]) -> np.ndarray:
    """The values in a chunk's file. Raises if it is corrupt."""
    plain = _ZSTD.decode(_CHECKSUM.decode(content))
    flat = _TEXT.decode(plain) if dtype.kind == "O" else np.frombuffer(plain, dtype.newbyteorder("<"))
    return np.array(flat, dtype).reshape(shape)
