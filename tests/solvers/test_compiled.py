"""Who compiles which piece, with quick programs in the compiler's place."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from starmec.errors import StarmecError, StarmecWarning
from starmec.solvers import notices
from starmec.solvers.compiler import building, sharing
from starmec.solvers.compiler.pieces import local_cache, private_cache, read_piece, write_piece
from tests.commands import wait_for

PROGRAM = """
import os, pathlib, time, zipfile
open("log", "a").write("{name}\\n")
pathlib.Path("{name}.started").touch()
deadline = time.time() + 60
while not all(map(os.path.exists, {awaited!r})):
    assert time.time() < deadline
    time.sleep(0.01)
with zipfile.ZipFile("{name}.zip", "w") as archive:
    archive.writestr("kernel", "{name}")
os.replace("{name}.zip", {piece!r})
"""


@pytest.fixture(autouse=True)
def heard(monkeypatch):
    monkeypatch.setenv("STARMEC_CACHE_DIR", "node")
    monkeypatch.delenv("STARMEC_SHARED_CACHE", raising=False)
    monkeypatch.setattr(building, "_POLL_S", 0.01)
    texts = []
    before = notices.listen(texts.append)
    yield texts
    notices.listen(before)


def programs(*names, node="node", awaited=()):
    pieces = {name: private_cache(Path(node)) / "cpu" / f"{name}.zip" for name in names}
    return {p: PROGRAM.format(name=name, piece=str(p), awaited=awaited) for name, p in pieces.items()}


def obtain(*names, **options):
    building.obtain(wanted := programs(*names, **options))
    assert [read_piece(piece) for piece in wanted] == [{"kernel": name.encode()} for name in names]


def compiled():
    return sorted(Path("log").read_text().split())


@pytest.mark.parametrize(("workers", "cores"), [(1, 2), (2, 1)])
def test_pieces_are_compiled_side_by_side_and_once(monkeypatch, heard, workers, cores):
    monkeypatch.setattr(building, "_usable_cores", lambda: cores)
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda _: obtain("a", "b", awaited=["a.started", "b.started"]), range(workers)))
    assert compiled() == ["a", "b"]
    assert "Compiling the solver kernels, once for this machine..." in heard
    assert heard[-1] == ""
    heard.clear()
    obtain("a", "b")
    assert (compiled(), heard) == (["a", "b"], [])


@pytest.mark.slow
def test_a_node_waits_for_a_slow_one_that_lives(monkeypatch, heard):
    monkeypatch.setenv("STARMEC_SHARED_CACHE", "job")
    monkeypatch.setattr(sharing, "SILENCE_S", 1.0)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(obtain, "a", node="first", awaited=["go"])
        wait_for(Path("a.started").exists)
        second = pool.submit(obtain, "a", node="second")
        wait_for(lambda: "Waiting for another node to compile the solver kernels..." in heard)
        with pytest.raises(TimeoutError):
            second.result(timeout=2)
        Path("go").touch()
        first.result(), second.result()
    assert compiled() == ["a"]
    assert not list(Path("job").rglob("*.claim*"))


def test_one_node_takes_over_from_a_dead_one(monkeypatch):
    monkeypatch.setenv("STARMEC_SHARED_CACHE", "job")
    monkeypatch.setattr(sharing, "SILENCE_S", 0.3)
    assert sharing.SharedPiece(*programs("a", node="dead"), sharing.shared_cache()).claim()
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda node: obtain("a", node=node), ["first", "second"]))
    assert compiled() == ["a"]


def test_the_driver_publishes_its_pieces_without_numba(monkeypatch):
    write_piece(*programs("a"), {"kernel": b"a"})
    program = f"import sys, {sharing.__name__} as s; s.publish_kernels(s.Path('job'))"
    program += "; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"False\n"
    monkeypatch.setenv("STARMEC_SHARED_CACHE", "job")
    obtain("a", node="other")
    assert not Path("log").exists()


def test_a_cache_that_others_can_write_to_is_not_used(monkeypatch):
    write_piece(*programs("a", node="job"), {"kernel": b"not ours"})
    Path(f"job/starmec-kernels-{os.getuid()}").chmod(0o777)
    monkeypatch.setenv("STARMEC_SHARED_CACHE", "job")
    with pytest.warns(StarmecWarning, match="other users can write to it"):
        obtain("a")
    monkeypatch.setenv("STARMEC_CACHE_DIR", "job")
    with pytest.raises(StarmecError, match=r"other users can write to it.*Set STARMEC_CACHE_DIR"):
        local_cache()


def test_a_piece_cut_short_by_a_crash_is_compiled_again():
    obtain("a")
    os.truncate(*programs("a"), 40)
    obtain("a")
    assert compiled() == ["a", "a"]


def test_a_failed_compilation_gives_its_cause_and_frees_the_claim(monkeypatch):
    monkeypatch.setenv("STARMEC_SHARED_CACHE", "job")
    with pytest.raises(StarmecError, match="could not be compiled: ZeroDivisionError"):
        building.obtain(dict.fromkeys(programs("a"), "1 / 0"))
    assert not list(Path("job").rglob("*.claim*"))
