"""Profiles and job scripts, without SLURM."""

import os
import subprocess
import sys

import pytest

from starmec.campaign.profile import SlurmProfile, read_profile
from starmec.engine.clusters.slurm.script import JobFiles, job_script
from tests.commands import ROOT, cli, tiny, write_toml


def test_a_dry_run_prints_a_script_with_every_setting(tmp_path):
    campaign = write_toml(tmp_path / "a.toml", tiny())
    script = cli("run", campaign, "--cluster", ROOT / "cluster/large.toml", "--dry-run").stdout
    for part in ("-p compute", "-A my-project", "--cpus-per-task=16", "-t 04:00:00", "#SBATCH --qos=normal"):
        assert part in script
    for part in ("\nmodule load python\n", "--nthreads 1", "--nworkers 16", "--interface ib0", "tls://"):
        assert part in script
    assert list(tmp_path.iterdir()) == [campaign]


def test_paths_stay_text_in_the_script(tmp_path):
    python = tmp_path / "my python"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    profile = SlurmProfile(python=str(python))
    files = JobFiles(profile, tmp_path / "it's $(touch ran); 100%j.zarr")
    script = job_script(profile, files, "tls://127.0.0.1:1")
    arguments = subprocess.run(["bash", "-c", script], capture_output=True, text=True, check=True).stdout
    assert str(files.key) in arguments.splitlines()
    assert "100%%j" in script
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"queue": "a\nrm x"}, "not a plain name"),
        ({"interface": "lo; id"}, "not a plain name"),
        ({"directives": ["--qos=a\nid"]}, "should be one option"),
        ({"walltime": "soon"}, "walltime"),
        ({"memory": "4"}, "with its unit"),
        ({"memory": "lots"}, "with its unit"),
        ({"cores": 0}, "[slurm] cores"),
        ({"wall_time": "1"}, "did you mean 'walltime'?"),
    ],
)
def test_bad_profiles_exit_2(tmp_path, table, message):
    profile = write_toml(tmp_path / "p.toml", {"slurm": table})
    result = cli("run", write_toml(tmp_path / "a.toml", tiny()), "--cluster", profile)
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert not (tmp_path / "data").exists()


def test_a_profile_as_people_save_it(tmp_path):
    (tmp_path / "p.toml").write_text(
        '[SLURM]\r\nCores = "4"\r\nJobs = 2.0\r\nmemory = "4G"\r\n', encoding="utf-16"
    )
    profile = read_profile(tmp_path / "p.toml")
    assert (profile.cores, profile.jobs, profile.memory_bytes) == (4, 2, 4 * 2**30)


def test_without_slurm_the_run_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    result = cli("run", write_toml(tmp_path / "a.toml", tiny()), "--cluster", ROOT / "cluster/test.toml")
    assert (result.exit_code, "is this a SLURM login node" in result.stderr) == (2, True)
    assert not list(tmp_path.glob("data/*"))


def test_dask_jobqueue_loads_off_the_main_thread_and_leaves_ctrl_c_alone():
    program = """
import signal, concurrent.futures as f
from starmec.engine.clusters.slurm.script import _slurm_job_class
before = signal.getsignal(signal.SIGINT)
f.ThreadPoolExecutor().submit(_slurm_job_class).result()
print(signal.getsignal(signal.SIGINT) is before)
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "True\n"
