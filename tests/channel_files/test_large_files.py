"""Files are read a block at a time."""

import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest
import scipy.io

from starmec.channel_files import links as reader
from starmec.channel_files.formats import numpy_files
from starmec.errors import InputError
from tests.channel_files.samples import WRITERS, links, load, npy, npz, seed_last, v7

SHAPE = (10, 8, 4)
BLOCK_BYTES = 2**18


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_BYTES", BLOCK_BYTES)
    monkeypatch.setattr(numpy_files, "_MOST_UNPACKED_IN_MEMORY", BLOCK_BYTES)


@pytest.mark.slow
@pytest.mark.parametrize("write", [write for write in WRITERS if write is not v7])
@pytest.mark.parametrize("order", [dict, seed_last])
def test_memory_stays_a_few_blocks_and_the_hash_is_the_same(write, order, request):
    arrays = links(5000, *SHAPE)
    table = write(order(arrays))
    digest = load(table).digest
    request.getfixturevalue("small_blocks")
    tracemalloc.start()
    try:
        found = load(table)
        for seed in [*range(0, 5000, 49), 17, 4999, 0]:
            assert np.array_equal(found.realisation(seed, SHAPE).G, arrays["G"][seed])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 12 * BLOCK_BYTES < arrays["G"].nbytes / 2
    assert found.digest == digest


def open_files():
    return {Path(file.path) for file in psutil.Process().open_files() if Path(file.path).parent == Path.cwd()}


@pytest.mark.parametrize("write", WRITERS)
def test_a_small_file_is_closed_at_once(write):
    found = load(write(links()))
    assert open_files() == set()
    assert found.realisation(1, (2, 2, 2)).G.shape == (2, 2)


def test_a_large_file_is_closed_with_its_set(small_blocks):
    found = load(npz(links(600, *SHAPE)))
    assert open_files() == {Path("a.npz").absolute()}
    del found
    assert open_files() == set()


@pytest.mark.parametrize(
    ("seeds", "message"), [(600, "G.npy has changed during the run"), (300, "G.npy: is cut short")]
)
def test_a_file_that_changes_while_it_is_in_use_is_noticed(small_blocks, seeds, message):
    arrays = links(600, *SHAPE)
    found = load(npy(arrays))
    np.save("G.npy", 2 * arrays["G"][:seeds])
    with pytest.raises(InputError, match=message):
        found.realisation(599, SHAPE)


def test_running_out_of_memory_is_called_that(monkeypatch):
    table = v7(links())
    monkeypatch.setattr(scipy.io, "loadmat", lambda *_, **__: np.empty(2**60, np.uint8))
    with pytest.raises(InputError, match=r"a\.mat: ran out of memory.*-v7\.3"):
        load(table)
