import runpy

import pytest

import starmec
from tests.commands import OWN_SCHEMES, tiny

AWKWARD_NAME = r"=<b>$x_1$ & 5%\y"


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A store with failed and pending cells, and markup in its name, a scheme's name and a failure."""
    store = tmp_path_factory.mktemp("awkward") / "<i>a.zarr"
    schemes = {AWKWARD_NAME: runpy.run_path(OWN_SCHEMES)["flaky"]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEST_FLAKY", "1")
        starmec.run(tiny(seeds=5, scheme=["conventional", AWKWARD_NAME]), store, schemes=schemes, workers=0)
    starmec.run(tiny(seeds=3, M=[3, 6], scheme=["es"]), store, workers=0)
    return store, AWKWARD_NAME
