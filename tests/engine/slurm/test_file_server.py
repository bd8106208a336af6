"""Campaigns on a real SLURM whose hosts share a networked disk, each host with its own cache."""

import subprocess
import sys
import time
from pathlib import Path

import pytest

import starmec
from starmec.store.reader import Store
from tests.commands import STARMEC, STARTED, assert_same_bits, finish, wait_for, with_own, write_toml
from tests.engine.slurm.site import SCRIPT, set_pace, working_nodes

pytestmark = pytest.mark.slurm

LOOK = "import sys, xarray; xarray.open_zarr(sys.argv[1], chunks=None).load()"
# The host remembers that the new name is free, so the rename itself is what waits for the server.
RENAME = """
import pathlib, sys
from starmec.system.files import replace
old, new = (pathlib.Path(sys.argv[1], name) for name in ("old", "new"))
old.write_text("moved")
print(new.exists(), old.exists(), flush=True)
input()
replace(old, new)
print(new.read_text())
"""
READ_ALL = """
import collections, pathlib, sys
from starmec.system.files import list_afresh
folder = pathlib.Path(sys.argv[1])
list_afresh(folder)
files = [folder / str(i) for i in range(400)]
print(dict(collections.Counter(file.read_text() if file.exists() else None for file in files)))
"""
WRITE_ALL = """
import pathlib, sys
folder = pathlib.Path(sys.argv[1])
for i in range(int(sys.argv[2])):
    (folder / "next").write_text(sys.argv[2])
    (folder / "next").replace(folder / str(i))
"""


def part(seeds):
    return write_toml(Path(f"{seeds}.toml"), with_own("paced", seeds=seeds, scheme="paced"))


def test_every_node_freezes_in_turn_and_thaws_later(shared_site, sweep):
    site = shared_site
    driver = site.drive(sweep[0], pace=1, cores=1, jobs=3, directives=["--exclusive"])
    wait_for(lambda: len(working_nodes()) == 3)
    for node in ("n1", "n2", "n3"):
        site.do("freeze", node)
        time.sleep(4)  # so that the first node's batches are sent to the next
    site.wait_for_lines(driver, "fell silent", 3)
    set_pace(0)
    for node in ("n1", "n2", "n3"):
        site.do("thaw", node)
    site.assert_ends_well(driver, sweep[1])


def test_runs_follow_each_other_at_once_on_one_node(shared_site, sweep):
    site, one_node = shared_site, ["--nodelist=n1"]
    assert finish(site.drive(part(20), directives=one_node))[0] == 0
    status, _, err = finish(site.drive(part(40), directives=one_node))
    assert (status, "Warning" in err) == (0, False), err
    site.run("rm", "-r", site.store, f"{site.store}.jobs")  # the node remembers the folder of its logs
    assert "Warning" not in site.assert_ends_well(site.drive(sweep[0], directives=one_node), sweep[1])


def test_a_host_that_looked_during_a_run_then_reads_repairs_and_grows_the_store(shared_site, sweep):
    site = shared_site
    site.run("scontrol", "update", "PartitionName=debug", "State=DOWN")
    driver = site.drive(part(40))
    site.wait_for_lines(driver, "queueing", 1)
    site.do("on", "login2", sys.executable, "-c", LOOK, site.store)  # finds no chunk of results
    site.run("scontrol", "update", "PartitionName=debug", "State=UP")
    assert finish(driver)[0] == 0
    assert (
        site.do("on", "login2", *STARMEC, "verify", site.store, "--repair") == "40 cells checked, 0 damaged"
    )
    for host, campaign in (("login", part(80)), ("login2", sweep[0])):  # the second has read the old chunks
        site.do("on", host, *STARMEC, "run", campaign, "--store", site.store, "--workers", "0")
    site.run("cp", "-r", site.store, "a.zarr")
    assert_same_bits("a.zarr", sweep[1])
    assert len(Store.open("a.zarr").runs) == 3
    assert starmec.verify("a.zarr").problems == ()


def test_a_listing_renews_all_that_a_host_remembers_of_a_large_folder(shared_site):
    site, folder = shared_site, shared_site.store.parent
    for count, expected in ((200, {"200": 200, None: 200}), (400, {"400": 400})):
        site.run(sys.executable, "-c", WRITE_ALL, folder, str(count))
        assert site.do("on", "login2", sys.executable, "-c", READ_ALL, folder) == str(expected)


def test_the_file_server_pauses_for_a_minute(shared_site, sweep):
    site = shared_site
    driver = site.drive(sweep[0], pace=0.5, jobs=2)
    wait_for(lambda: len(working_nodes()) == 2)
    command = [SCRIPT, "on", site.folder, "login2", sys.executable, "-c", RENAME, site.store.parent]
    STARTED.append(
        mover := subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    )
    assert mover.stdout.readline() == "False True\n"
    site.do("freeze", "files")
    print(file=mover.stdin, flush=True)
    time.sleep(60)
    site.do("thaw", "files")
    assert mover.communicate(timeout=180)[0] == "moved\n"
    assert "Warning" not in site.assert_ends_well(driver, sweep[1])
    logs = [path.read_text() for path in Path("a.zarr.jobs").glob("*.log")]
    assert {"unresponsive" in log for log in logs} == {False}
