"""A store that meets another system."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import scipy.io

import starmec
from tests.commands import OWN_SCHEMES, ROOT, assert_same_bits, contents, with_own

pytestmark = pytest.mark.slow


@pytest.fixture(params=["/home/nobody/study/", "C:\\Users\\nobody\\study\\"])
def moved_store(request, tmp_path):
    """A store in data/ that remembers its code and its channel file on another computer."""
    for source, target in ((OWN_SCHEMES, "code/mine.py"), (ROOT / "data/samples/downlink.mat", "links.mat")):
        Path(target).parent.mkdir(exist_ok=True)
        shutil.copy(source, target)
    channels = {"names": {"h_d": "Hd", "h_s": "Hr"}, "convention": "downlink", "transmit_side": "alternate"}
    tables = {"archive": "rates", "grid": {"seeds": 2, "scheme": "even"}}
    tables |= {"schemes": {"even": "code/mine.py:even"}, "channels": channels | {"file": "links.mat"}}
    starmec.run(tables, store := Path("data/a.zarr"), workers=0)
    shutil.copytree(store, "clean.zarr")
    root = json.loads((store / "zarr.json").read_bytes())
    elsewhere = json.dumps(request.param)[1:-1]
    root["attributes"]["campaign"] = root["attributes"]["campaign"].replace(f"{tmp_path}/", elsewhere)
    assert "nobody" in root["attributes"]["campaign"]
    (store / "zarr.json").write_text(json.dumps(root))
    return store


def test_files_that_moved_with_a_store_are_found(moved_store):
    assert starmec.replay(moved_store, {"seed": 1}).rate > 0
    assert starmec.resume(moved_store, workers=0, recompute="even").done == 2
    assert_same_bits(moved_store, "clean.zarr")


def test_another_channel_file_of_the_same_name_is_not_mixed_in(moved_store):
    links = scipy.io.loadmat("links.mat")
    scipy.io.savemat("links.mat", {name: 2 * links[name] for name in ("Hd", "Hr", "G")})
    before = contents(moved_store)
    with pytest.raises(starmec.InputError, match="has changed since the store was made"):
        starmec.resume(moved_store, workers=0, recompute="even")
    assert contents(moved_store) == before


@pytest.mark.parametrize(
    ("platform", "names", "message"),
    [("darwin", ["snr", "SNR"], "both snr and SNR"), ("win32", ["aux"], "aux for a device")],
)
def test_names_that_a_system_would_mix_up_are_refused_only_there(monkeypatch, platform, names, message):
    metrics = dict.fromkeys(names, lambda problem, result: 1.0)
    assert starmec.run(with_own("even", scheme="even"), "a.zarr", workers=0, metrics=metrics).done == 3
    monkeypatch.setattr(sys, "platform", platform)
    with pytest.raises(starmec.InputError, match=message):
        starmec.status("a.zarr")
