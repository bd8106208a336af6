from pathlib import Path

import pytest

import starmec
from starmec.engine.driver.inputs import load_inputs
from starmec.store.template import lay_out
from tests.commands import tiny, with_own
from tests.study import run_here, study

pytestmark = pytest.mark.slow


def test_a_partial_store_shows_whole_offline_with_users_text_as_text(awkward, page, tmp_path):
    store, name = awkward
    path, requests, errors = starmec.report(store, tmp_path / "a.html"), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert errors == []
    assert page.inner_text("h1") == "<i>a"
    assert page.inner_text("#counts") == "30 cells: 15 done, 1 failed, 14 pending."
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 100)") == [True] * 5
    assert page.locator("#rates tbody tr").count() == 6
    assert page.locator("script, b, i").count() == 0
    for text in (name, "<script>document.title", "scenario.noise_dbm", f"starmec={starmec.__version__}"):
        assert text in page.inner_text("body")


def test_no_column_is_hidden_at_1200_pixels(page):
    axes = {"M": [3, 4], "slot_s": [1, 1 / 3], "rician_ap_surface_db": [0, 30], "seeds": 7}
    store = run_here(study(["plain", "traced", "singular"], grid=axes, upper_bound=True)).store
    page.set_viewport_size({"width": 1200, "height": 900})
    page.goto(starmec.report(store.absolute(), baseline="plain").as_uri())
    assert {"from optimum (%)", "unconverged", "median interval"} <= set(page.locator("th").all_inner_texts())
    assert (
        page.evaluate(
            "[...document.querySelectorAll('html, .scroll')].map(e => e.scrollWidth - e.clientWidth)"
        )
        == [0] * 3
    )


def test_a_store_with_no_finished_cell(page, tmp_path):
    lay_out(tmp_path / "a.zarr", load_inputs(tiny(), {}).campaign, [])
    page.goto(starmec.report(tmp_path / "a.zarr").as_uri())
    assert "No cell has finished yet" in page.inner_text("body")


def test_a_store_in_which_only_the_baseline_has_finished(page):
    starmec.run(with_own("amplifies", scheme=["conventional", "amplifies"]), "a.zarr", workers=0)
    page.goto(starmec.report(Path("a.zarr").absolute()).as_uri())
    assert "infeasible design" in page.inner_text("body")
    assert page.locator("img").count() == 4
