import os
import pty
import subprocess

import pytest

from tests.commands import ROOT, STARMEC, cli, contents, finish, start, tiny, with_own, write_toml

pytestmark = pytest.mark.slow


def test_run_ends_with_a_table_and_paths_and_keeps_progress_off_standard_output(tmp_path):
    status, out, err = finish(start("run", write_toml(tmp_path / "mine.toml", tiny(M=[2, 3]))))
    assert status == 0
    assert out.splitlines()[1].split() == ["M", "N", "K", "es", "no_ris"]
    assert out.endswith("Store: data/mine.zarr\nFigure: data/mine.png, data/mine.pdf\n")
    assert {path.name for path in (tmp_path / "data").iterdir()} == {"mine.zarr", "mine.png", "mine.pdf"}
    assert "12/12 cells" in err
    assert "\x1b" not in err


def test_a_terminal_gets_a_bar(tmp_path):
    terminal, end = pty.openpty()
    command = [*STARMEC, "run", write_toml(tmp_path / "a.toml", tiny())]
    driver = subprocess.Popen(command, stderr=end, env=os.environ | {"TERM": "xterm"})
    os.close(end)
    shown = b""
    while b"6/6 cells" not in shown:
        shown += os.read(terminal, 4096)
    assert driver.wait(timeout=120) == 0
    os.close(terminal)
    assert "━" in shown.decode(errors="replace")


def test_init_writes_the_shipped_files_and_keeps_edited_ones(tmp_path):
    assert "new/sweeps/elements.toml" in cli("init", "new").stdout
    assert contents(tmp_path / "new/cluster") == contents(ROOT / "cluster")
    (tmp_path / "new/sweeps/elements.toml").write_text("mine")
    assert cli("init", "new").exit_code == 0
    assert (tmp_path / "new/sweeps/elements.toml").read_text() == "mine"


def test_a_missing_store_or_campaign_exits_2_and_leaves_nothing(tmp_path):
    for command in ("run", "resume", "status", "verify", "stats", "plot", "report"):
        result = cli(command, "folder/absent")
        assert (result.exit_code, "folder/absent" in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


def test_a_mean_over_fewer_seeds_is_marked(tmp_path, monkeypatch):
    monkeypatch.setenv("TEST_FLAKY", "1")
    out = cli("run", write_toml(tmp_path / "a.toml", with_own("flaky")), "--workers", 0).stdout
    assert out.count(" (2)") == 1
    assert "Means are over 3 seeds" in out
