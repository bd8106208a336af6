"""Campaigns on a real SLURM."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client

import starmec
from starmec.engine.clusters.slurm.script import job_name
from tests.commands import (
    ROOT,
    assert_same_bits,
    done,
    finish,
    read,
    require,
    start,
    wait_for,
    with_own,
    write_toml,
)

pytestmark = pytest.mark.slurm


@pytest.fixture(autouse=True)
def slurm_for_tests():
    """Only the cluster of test-slurm.sh will do: a site's real one is no place to cancel jobs."""
    conf = Path(os.environ.get("SLURM_CONF", os.devnull))
    require(
        "test SLURM (see cluster/test-slurm.sh)",
        shutil.which("sbatch") and conf.is_file() and "ClusterName=test\n" in conf.read_text(),
    )
    yield
    slurm("scancel", f"--name={job_name(Path('a.zarr'))}")


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def jobs(states="PENDING,RUNNING"):
    return slurm("squeue", "-h", "-o", "%i", "-t", states, "-n", job_name(Path("a.zarr"))).split()


def set_pace(seconds):
    """For the jobs that start from now on."""
    Path("pace").write_text(str(seconds))


def profile(pace=0.0, **keys):
    set_pace(pace)
    prologue = [f"export TEST_PACE_S=$(cat pace) TEST_CELL_LOG={Path('cells.log').absolute()}"]
    table = {"cores": 2, "jobs": 1, "interface": "lo", "prologue": prologue} | keys
    return write_toml(Path("profile.toml"), {"slurm": table})


def on_slurm(campaign, **keys):
    return start("run", campaign, "--store", "a.zarr", "--cluster", profile(**keys))


def test_every_core_solves_behind_tls(paced, tmp_path):
    driver = on_slurm(paced[0], pace=0.3, jobs=2)
    wait_for(lambda: done("a.zarr"))
    folder = tmp_path / "a.zarr.jobs"
    assert (folder / "tls.key").stat().st_mode & 0o777 == 0o600
    port = re.search(
        r"Registered to: +tls://127.0.0.1:(\d+)", "".join(map(Path.read_text, folder.glob("*.log")))
    )[1]
    with pytest.raises(OSError, match=r"(?i)timed out|closed"):
        Client(f"tcp://127.0.0.1:{port}", timeout=2, set_as_default=False)
    assert {one.laddr.ip for one in psutil.Process(driver.pid).net_connections()} == {"127.0.0.1"}
    assert finish(driver)[0] == 0
    assert len(set(np.loadtxt("cells.log")[:, 1])) == 4
    assert_same_bits("a.zarr", paced[1])
    assert not jobs()
    assert not (folder / "tls.key").exists()


def test_cancelled_and_expired_jobs_are_replaced(paced):
    driver = on_slurm(paced[0], pace=1)
    for command, pace in (("scancel {}", 1), ("scontrol update JobId={} EndTime=now+1", 0)):
        before = done("a.zarr")
        wait_for(lambda before=before: done("a.zarr") > before + 8)
        (job,) = wait_for(lambda: jobs("RUNNING"))
        set_pace(pace)
        slurm(*command.format(job).split())
        wait_for(lambda job=job: job not in jobs("RUNNING"))
    wait_for(lambda: "JobState=TIMEOUT" in slurm("scontrol", "show", "job", job))
    assert finish(driver)[0] == 0
    assert_same_bits("a.zarr", paced[1])


def test_a_job_requeued_as_by_pre_emption_works_again(paced):
    driver = on_slurm(paced[0], pace=0.2)
    wait_for(lambda: done("a.zarr"))
    (job,) = jobs()
    set_pace(0)
    slurm("scontrol", "requeue", job)
    wait_for(lambda: job not in jobs("RUNNING"))
    time.sleep(5)
    # SLURM would hold it back for two minutes. This fails if the driver has replaced it meanwhile.
    subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"], capture_output=True)
    assert finish(driver)[0] == 0
    assert_same_bits("a.zarr", paced[1])


def test_jobs_are_released_as_work_runs_out(tmp_path):
    campaign = write_toml(tmp_path / "a.toml", with_own("straggles", seeds=30, scheme="straggles"))
    driver = on_slurm(campaign, pace=0.5, cores=1, jobs=3)
    wait_for(lambda: len(jobs("RUNNING")) == 3)
    wait_for(lambda: done("a.zarr") == 29 and len(jobs()) == 1)
    (tmp_path / "go").touch()
    assert finish(driver)[0] == 0


@pytest.mark.parametrize(
    ("keys", "status", "message"),
    [
        ({"queue": "nowhere"}, 2, "invalid partition"),
        ({"walltime": "9-00:00:00"}, 2, "PartitionTimeLimit"),
        ({"prologue": ["echo no such module >&2", "exit 3"]}, 1, "no such module"),
        ({"interface": "absent0", "scheduler_interface": "lo"}, 1, "absent0"),
    ],
)
def test_jobs_that_cannot_work_end_the_run_with_the_reason(paced, keys, status, message):
    driver = on_slurm(paced[0], **keys)
    found, _, err = finish(driver, timeout=120)
    assert (found, message in err) == (status, True), err
    assert not jobs()


def test_queueing_is_shown_and_is_no_error(paced):
    driver = on_slurm(paced[0], jobs=3, cores=1, directives=["--begin=now+8"])
    wait_for(lambda: len(jobs()) == 3)
    slurm("scancel", *jobs())  # nor is a job that is cancelled while it waits
    status, _, err = finish(driver)
    assert (status, "3 queueing (BeginTime)" in err) == (0, True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_no_job_outlives_a_signal_or_the_resume_after_a_kill(paced, number):
    driver = on_slurm(paced[0], pace=0.5)
    wait_for(lambda: done("a.zarr"))
    if number == signal.SIGKILL:
        slurm("sbatch", "--hold", f"--job-name={job_name(Path('a.zarr'))}", "--wrap=true")
    driver.send_signal(number)
    assert finish(driver)[0] == (-number if number == signal.SIGKILL else 128 + number)
    assert bool(jobs()) == (number == signal.SIGKILL)
    starmec.resume("a.zarr", workers=1)
    assert not jobs()
    assert_same_bits("a.zarr", paced[1])


def test_the_driver_as_a_job_requeues_itself_when_its_time_is_up(paced, monkeypatch):
    monkeypatch.setenv("STARMEC", str(Path(sys.executable).with_name("starmec")))
    script = ROOT / "cluster/driver.sbatch"
    options = "--recompute", "paced", "--store", "a.zarr"
    job = slurm("sbatch", "--parsable", script, paced[0], profile(pace=0.5), *options)
    try:
        wait_for(lambda: done("a.zarr"))
        slurm("scancel", "--batch", "--signal=USR1", job)
        wait_for(lambda: slurm("squeue", "-h", "-o", "%T", "-j", job) == "PENDING")
        assert done("a.zarr") < 400
        before = read("a.zarr").seconds
        set_pace(0)
        time.sleep(3)  # SLURM revokes a job that restarts within a second of being requeued
        slurm("scontrol", "update", f"JobId={job}", "StartTime=now")
        wait_for(lambda: "JobState=COMPLETED" in slurm("scontrol", "show", "job", job))
    finally:
        slurm("scancel", job)
    assert read("a.zarr").seconds.where(before.notnull()).equals(before)
    assert_same_bits("a.zarr", paced[1])
