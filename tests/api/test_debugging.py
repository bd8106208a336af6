import inspect
import os
import runpy
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import starmec
from tests.commands import STARMEC, cli, contents, finish, read, start, wait_for, with_own, write_toml
from tests.study import STUDY, calls, run_here, study

LINE = next(n for n, line in enumerate(STUDY.read_text().splitlines(), 1) if "the user's line" in line)


@pytest.mark.parametrize("is_from_python", [False, True])
def test_a_failure_names_the_users_line_and_keeps_its_traceback(is_from_python):
    schemes = {"singular": runpy.run_path(str(STUDY))["singular"]} if is_from_python else None
    (failure,) = run_here(study(["singular"]), schemes=schemes).failures
    assert failure.reason == f"LinAlgError: Singular matrix (study.py, line {LINE})"
    kept = read("a.zarr", "failures").traceback.sel(seed=1).item()
    assert "the user's line" in kept
    assert "_linalg.py" in kept


def test_replay_shows_the_first_failure_and_writes_nothing(tmp_path):
    run_here(study(["plain", "singular"]))
    before = contents(tmp_path)
    result = cli("replay", "a.zarr")
    assert (result.exit_code, result.stdout) == (1, "Cell: seed=1, M=3, N=2, K=2, scheme=singular\n")
    assert "Traceback" in result.stderr
    assert "the user's line" in result.stderr
    with pytest.raises(np.linalg.LinAlgError):
        starmec.replay("a.zarr")
    assert contents(tmp_path) == before


def test_replay_of_a_sound_cell_gives_its_values():
    run_here(study(["plain", "singular"], ["weakest"]))
    cell = read("a.zarr").sel(seed=2, scheme="singular")
    assert starmec.replay("a.zarr", {"seed": 2, "scheme": "singular"}).rate == cell.rate.item()
    result = cli("replay", "a.zarr", "--select", "seed=2", "--select", "scheme=singular")
    assert (result.exit_code, f"weakest: {cell.weakest.item():.10g}" in result.stdout) == (0, True)


@pytest.mark.slow
def test_the_debugger_opens_where_the_cell_raised():
    run_here(study(["singular"]))
    typed = "up\n" * 2 + "p problem.seed + 41\nq\n"
    session = subprocess.run(
        [*STARMEC, "replay", "a.zarr", "--pdb"], input=typed, capture_output=True, text=True
    )
    assert (session.returncode, "(Pdb) 42" in session.stdout) == (1, True)


@pytest.mark.slow
def test_a_breakpoint_works_with_no_workers_and_quitting_it_fails_no_cell(tmp_path):
    Path("mine.py").write_text(STUDY.read_text().replace('log("plain", problem.seed)', "breakpoint()"))
    campaign = write_toml(tmp_path / "a.toml", study(["plain"], source="mine.py"))
    typed = "p problem.seed + 42\nc\nq\n"
    session = subprocess.run(
        [*STARMEC, "run", campaign, "--workers", "0"], input=typed, capture_output=True, text=True
    )
    assert "(Pdb) 42" in session.stdout
    assert (session.returncode, "Traceback" in session.stderr) == (1, False)
    summary = starmec.status("data/a.zarr")
    assert (summary.done, summary.failed) == (1, 0)


def test_with_no_workers_cells_run_in_this_process(logged):
    run_here(study(channels={"function": f"{STUDY}:rayleigh"}))
    assert {pid for (pid,) in calls("rayleigh")} == {str(os.getpid())}


@pytest.mark.slow
def test_with_no_workers_a_signal_interrupts_a_cell_that_never_ends(tmp_path):
    campaign = write_toml(tmp_path / "a.toml", with_own("straggles", scheme="straggles"))
    driver = start("run", campaign, "--workers", 0)
    wait_for(lambda: (tmp_path / "data/a.zarr.staging").exists())
    driver.send_signal(signal.SIGINT)
    assert finish(driver, timeout=60)[0] == 130


def test_the_released_signatures_stand():
    released = "workers cluster scheduler client schemes retry_failed recompute precision max_seeds progress"
    for function, first in ((starmec.run, 2), (starmec.resume, 1), (starmec.estimate, 2)):
        keywords = list(inspect.signature(function).parameters.values())[first:]
        assert [one.name for one in keywords[:10]] == released.split()
        assert [one.default for one in keywords[:10]] == [*[None] * 5, False, (), None, 10_000, True]
    with pytest.raises(TypeError, match="wokers"):
        starmec.run({}, wokers=1)
