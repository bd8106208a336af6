import pytest
import zarr

import starmec
from tests.commands import assert_same_bits, cli, with_own

pytestmark = pytest.mark.slow

GRID = {"M": [3, 5], "N": [1, 2], "K": 2, "scheme": ["es", "conventional", "equal_time"]}


def test_two_machines_seeds_merge_into_the_store_of_one_run(clean_store):
    starmec.run({"grid": GRID | {"seed": [3, 4, 5], "scheme": GRID["scheme"][::-1]}}, "a.zarr", workers=0)
    starmec.run({"grid": GRID | {"seed": [0, 1, 2, 3]}}, "b.zarr", workers=0)
    assert cli("merge", "a.zarr", "b.zarr", "-o", "c.zarr").exit_code == 0
    assert_same_bits("c.zarr", clean_store)
    assert "exists" in cli("merge", "a.zarr", "b.zarr", "-o", "c.zarr").stderr


def test_cells_that_neither_has_are_pending_and_done_beats_failed(monkeypatch):
    starmec.run(with_own("flaky", M=4, seeds=1), "other.zarr", workers=0)
    starmec.run(with_own("flaky"), "done.zarr", workers=0)
    monkeypatch.setenv("TEST_FLAKY", "1")
    starmec.run(with_own("flaky"), "failed.zarr", workers=0)
    kept = starmec.merge("failed.zarr", "other.zarr", out="a.zarr")
    assert (kept.done, kept.failed, kept.pending) == (7, 1, 4)
    assert "RuntimeError" in kept.failures[0].reason
    starmec.merge("failed.zarr", "done.zarr", out="b.zarr")
    assert_same_bits("b.zarr", "done.zarr")


@pytest.mark.parametrize(
    ("array", "index", "message"),
    [
        ("rate", (2, 1, 0, 0, 1), "seed=2, M=5, N=1, K=2, scheme=conventional: rate"),
        ("channels/M3_N2_K2/G", (4,), "seed=4, M=3, N=2, K=2, scheme=es: other channels"),
    ],
)
def test_conflicts_are_named_but_rounding_is_none(store, clean_store, tmp_path, array, index, message):
    zarr.open_array(store / array)[index] *= 1 + 1e-12
    assert starmec.merge(clean_store, store, out="a.zarr").done == 72
    zarr.open_array(store / array)[index] *= 1.01
    result = cli("merge", clean_store, store, "-o", "b.zarr")
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert {path.name for path in tmp_path.iterdir()} == {"a.zarr", store.name}
