import numpy as np
import pytest

from starmec.engine.driver.planner import Planner
from starmec.inputs.loading import load_inputs
from starmec.store.template import lay_out
from tests.commands import tiny


@pytest.fixture
def planner(tmp_path):
    inputs = load_inputs(tiny(seeds=500), {})
    store = lay_out(tmp_path / "a.zarr", inputs.campaign, [])
    return Planner(store, inputs, store.status() == 0)


@pytest.mark.parametrize(("costs", "size"), [((0.009, 0.0009), 201), ((30, 0.001), 1)])
def test_batches_are_sized_by_measured_cost_and_cover_each_cell_once(planner, costs, size):
    probes = [planner.next_piece(), planner.next_piece()]
    assert [len(probe) for probe in probes] == [1, 1]
    for probe in probes:
        planner.learn(probe, np.take(costs, probe.variant))
    pieces = [planner.next_piece()]
    assert len(pieces[0]) == pytest.approx(size, rel=0.02)
    while planner.waiting:
        pieces.append(planner.next_piece())
    cells = [cell for piece in probes + pieces for cell in zip(piece.seed, piece.variant, strict=True)]
    assert sorted(cells) == list(np.ndindex(500, 2))
