"""What is peculiar to each format, and the hashes that stores already hold."""

import struct
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

from starmec.campaign.channel_table import ChannelFile
from starmec.channel_files.channel_set import load_channel_set
from starmec.errors import InputError
from tests.channel_files.samples import (
    DIMS,
    assert_holds,
    cell,
    each_link,
    links,
    load,
    npz,
    seed_last,
    v7,
    v73,
)
from tests.commands import ROOT

OCTAVE = ROOT / "tests/data/octave"


@pytest.mark.parametrize(
    ("name", "sizes", "keys"),
    [
        ("v7", {}, {}),
        ("v6_single", {}, {"names": {"h_d": "Hd"}}),
        ("one_realisation", {"S": 1}, {}),
        ("one_user", {"S": 1, "K": 1}, {}),
        (
            "workspace",
            {},
            {
                "names": {"h_d": "Hd", "h_s": "trials.Hr", "G": "los.Hc"},
                "convention": "downlink",
                "transmit_side": "alternate",
            },
        ),
    ],
)
def test_files_written_by_octave(name, sizes, keys):
    assert_holds(load(OCTAVE / f"{name}.mat", **keys), links(**sizes))


def packed_netcdf():
    arrays = links(S=3)
    dataset = xr.Dataset({"transmit_side": ("user", arrays["transmit_side"])}, {"seed": [9, 4, 7]})
    for name, dims in DIMS.items():
        for part in ("real", "imag"):
            dataset[f"{name}_{part}"] = ("seed", *dims), getattr(arrays[name], part)
    packing = {"dtype": "i2", "scale_factor": np.float32(3e-8), "_FillValue": -1}
    dataset.to_netcdf("a.nc", engine="netcdf4", encoding={"G_real": packing})
    return {"file": "a.nc"}


SOURCES = {
    "octave": lambda: {"file": str(OCTAVE / "v7.mat")},
    "one user": lambda: {"file": str(OCTAVE / "one_user.mat")},
    "real, one G": lambda: npz(
        each_link(lambda array: -np.float32(array.real), links()) | {"G": np.zeros((5, 4))}
    ),
    "cubes": lambda: npz(links(3, 3, 3, 3)),
    "v7.3, one user, seed first": lambda: v73(links(S=6, K=1)),
    "the same both ways": lambda: v7(each_link(np.ones_like, links(3, 3, 3, 3))),
    "packed, seeds out of order": packed_netcdf,
}
# As the first release computed them; never regenerate these.
DIGESTS = {
    "octave": "4c109c4c49b8a8a826268601b6e43c2a3582344f4b4ed35086b2f09c284e0579",
    "one user": "d6429922b71b7465cf82ad75d9820542b693cc794b546398bcb2bd5fb27b0ba1",
    "real, one G": "9a50b9cb3f9524b8189249a326270f160742c03b2f11644e1b8bdcea67fcfaee",
    "cubes": "0fc18630f657f6fa740f6ca4fe2e5c8d83a3aae4b72c7cd130283363d2a0dc88",
    "v7.3, one user, seed first": "aae10a092dbaa7cac9c6270da3b496f1a8c438e63c32ee515549166c953eb6a0",
    "the same both ways": "7f3ced4f8afebd985b879cafbe7a8521e4d115002a15376a727418581bc4d911",
    "packed, seeds out of order": "d1cc2e1786dfdba018adf8eea11aa8ac1f22d1deaccac7cab5d38f45e58a7475",
}


@pytest.mark.parametrize("source", SOURCES)
def test_hashes_stay_those_that_stores_hold(source):
    assert load_channel_set(ChannelFile(**SOURCES[source]())).digest == DIGESTS[source]


def test_an_export_gives_only_the_seeds_that_were_archived():
    arrays = links(S=4)
    variables = {name: (("seed", "loss", *dims), arrays[name][:, None]) for name, dims in DIMS.items()}
    variables["archived"] = ("seed", "loss"), [[True], [False], [True], [True]]
    dataset = xr.Dataset(variables, {"seed": [8, 1, 2, 5]})
    dataset.to_netcdf("a.nc", auto_complex=True)
    found = load("a.nc", transmit_side="alternate")
    assert found.seeds.tolist() == [2, 5, 8]
    assert_holds(found, each_link(lambda array: array[[2, 3, 0]], arrays))
    dataset.isel(loss=[0, 0]).to_netcdf("a.nc", auto_complex=True)
    with pytest.raises(InputError, match="several channels for each seed, along loss"):
        load("a.nc", transmit_side="alternate")


@pytest.mark.parametrize(("is_coordinate", "seeds"), [(True, [3, 7]), (False, [0, 1])])
def test_seeds_along_a_dimension_of_another_name(is_coordinate, seeds):
    variables = {name: (("trial", *dims), links()[name]) for name, dims in DIMS.items()}
    dataset = xr.Dataset(variables | {"seed": ("trial", [3, 7])})
    dataset.set_coords(["seed"] if is_coordinate else []).to_netcdf("a.nc", auto_complex=True)
    assert load("a.nc", transmit_side="alternate").seeds.tolist() == seeds


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matlab_object(name, kind):
    """A string, table or datetime as MATLAB's -v7 holds it: class 17, with a handle to the workspace."""
    handle = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    handle += element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    texts = b"".join(element(1, text) for text in (name, b"MCOS", kind))
    return element(14, element(6, struct.pack("<II", 17, 0)) + texts + element(14, handle))


def test_objects_in_a_v7_file_are_ignored():
    file = Path(v7(seed_last(links()) | {"about": {"author": "x"}, "mixed": cell([1, "two"])})["file"])
    plain = file.read_bytes()
    file.write_bytes(
        plain[:128] + matlab_object(b"note", b"string") + plain[128:] + matlab_object(b"t", b"table")
    )
    assert_holds(load(file), links())
    with pytest.raises(InputError, match=r"no variable 'H' \(it has G, about, h_d, h_s, mixed"):
        load(file, names={"G": "H"})


@pytest.mark.parametrize("kind", ["string", "table", "function_handle", "char"])
def test_objects_in_a_v73_file_are_ignored_and_never_taken_for_numbers(kind):
    table = v73(seed_last(links()))
    with h5py.File("a.mat", "a") as file:
        file["note"], file["lost"] = np.ones((4, 5), np.uint32), h5py.SoftLink("/nowhere")
        file["note"].attrs["MATLAB_class"] = np.bytes_(kind)
    assert_holds(load(table), links())
    with pytest.raises(InputError, match=f"note is not a plain numeric array, but a MATLAB {kind}"):
        load(table, names={"G": "note"})


def test_pickles_and_text_in_an_npz_file_are_ignored():
    assert_holds(load(npz(links() | {"settings": np.array([{"a": 1}]), "note": np.array("text")})), links())


def test_netcdf_with_other_things_and_a_dimension_for_the_two_parts():
    arrays = links()
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, size in {"trial": 2, "element": 5, "antenna": 4, "user": 3, "complex": 2}.items():
            file.createDimension(name, size)
        for name, dims in DIMS.items():
            parts = np.stack([arrays[name].real, arrays[name].imag], -1)
            file.createVariable(name, "f8", (dims[1], "trial", dims[0], "complex"))[:] = parts.transpose(
                2, 0, 1, 3
            )
        file.createVariable("note", str, ("user",))[0] = "text"
        file.createVariable("user", "f8")  # a scalar that is named after a dimension
        file.createVariable("when", "f8", ("trial",)).units = "days since never"
    assert_holds(load("a.nc", transmit_side="alternate"), arrays)
