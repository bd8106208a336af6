"""The manual builds into a site with no warning, and the site works in a browser with no network."""

import subprocess
import sys

import pytest

import starmec
from tests.commands import ROOT

pytestmark = pytest.mark.slow


def build(source, out):
    command = [sys.executable, "-m", "sphinx", "--fail-on-warning", "--quiet", "--conf-dir", ROOT / "docs"]
    return subprocess.run([*command, source, out], capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    out = tmp_path_factory.mktemp("site")
    built = build(ROOT / "docs", out)
    assert built.returncode == 0, built.stderr
    return out


def test_every_page_shows_whole_and_asks_for_nothing_outside_the_site(site, page):
    requests, errors, pictures = [], [], 0
    page.on("request", lambda request: requests.append(request.url))
    page.on("requestfailed", lambda request: errors.append(request.url))
    page.on("pageerror", lambda error: errors.append(error.message))
    for path in sorted(site.glob("*.html")):
        page.goto(path.as_uri())
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert all(widths), path.name
        pictures += len(widths)
    assert [url for url in requests if not url.startswith((site.as_uri(), "data:"))] == []
    assert errors == []
    assert pictures >= len(list((ROOT / "docs").rglob("*.png"))) > 0


@pytest.mark.parametrize("name", ["model", "bound", "reference"])
def test_a_fraction_is_typeset(site, page, name):
    page.goto((site / f"{name}.html").as_uri())
    above, below = (part.bounding_box() for part in page.locator("mfrac").first.locator("> *").all())
    assert above["y"] + above["height"] <= below["y"]
    assert "\\frac" not in page.inner_text("article")


@pytest.mark.parametrize(("word", "target"), [("walltime", "cluster"), ("mmse_sinr", "reference")])
def test_search_leads_to_the_page(site, page, word, target):
    page.goto((site / "index.html").as_uri())
    page.fill("input[name=q]", word)
    page.press("input[name=q]", "Enter")
    page.locator(f"#search-results a[href^='{target}.html']").first.click()
    page.wait_for_url(f"**/{target}.html*")  # until the page has loaded whole
    assert word in page.inner_text("article")


def test_the_reference_has_every_public_name(site):
    text = (site / "reference.html").read_text("utf-8")
    assert [name for name in starmec.__all__ if f'id="starmec.{name}"' not in text] == ["__version__"]


def test_a_broken_link_or_equation_fails_the_build(tmp_path):
    (tmp_path / "index.md").write_text("# Title\n\n[Gone](gone.md) and $\\farc{1}{2}$\n", "utf-8")
    built = build(tmp_path, tmp_path / "out")
    assert built.returncode != 0
    assert "gone.md" in built.stderr and "unknown LaTeX command \\farc" in built.stderr
