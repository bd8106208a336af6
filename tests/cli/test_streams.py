"""A reader that leaves early, and a terminal with an old code page."""

import os
import subprocess

import pytest

import starmec
from tests.commands import STARMEC, done, with_own, write_toml

pytestmark = pytest.mark.slow

TALKER = """
from starmec import Design
def solve(problem):
    print("数据" * 10_000, flush=True)
    M, _, K = problem.channels.shape
    return Design([1] * M, [0] * M, [0.5] * K)
"""


def into_a_closed_pipe(*arguments):
    """The exit status of a command whose two streams have no reader."""
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        return subprocess.run([*STARMEC, *map(str, arguments)], stdout=pipe, stderr=pipe).returncode


def output(encoding, *arguments):
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    return subprocess.run([*STARMEC, *arguments], env=environment, capture_output=True, check=True).stdout


@pytest.fixture
def campaign(tmp_path):
    (tmp_path / "talker.py").write_text(TALKER, encoding="utf-8")
    tables = with_own(scheme="我的") | {"schemes": {"我的": "talker.py:solve"}}
    tables["grid"]["rician_ap_surface_db"] = [3.0, "inf"]
    return write_toml(tmp_path / "a.toml", tables)


def test_a_run_into_a_closed_pipe_solves_every_cell_and_draws_its_figure(campaign, tmp_path):
    assert into_a_closed_pipe("run", campaign, "--workers", 1) == 0
    assert done("data/a.zarr") == 6
    assert (tmp_path / "data/a.png").stat().st_size > 1000


def test_a_closed_pipe_changes_no_exit_status(store):
    assert into_a_closed_pipe("--help") == into_a_closed_pipe("stats", store) == 0
    assert into_a_closed_pipe("status", "absent.zarr") == 2
    (store / "rate/c.0.0.0.0.0").write_bytes(b"")
    assert into_a_closed_pipe("verify", store) == 1
    assert into_a_closed_pipe("verify", store, "--repair") == 0
    assert starmec.status(store).pending > 0


def test_tables_fit_an_old_code_page_and_saved_formats_stay_utf8(campaign):
    starmec.run(campaign, "a.zarr", workers=0)
    table = output("cp1252", "stats", "a.zarr").decode("ascii")
    assert "?" not in table
    assert all(text in table for text in ("-----", " inf ", r"\u6211\u7684"))
    assert "我的" in output("gbk", "stats", "a.zarr").decode("gbk")
    assert "我的" in output("cp1252", "stats", "a.zarr", "--format", "csv").decode("utf-8")
