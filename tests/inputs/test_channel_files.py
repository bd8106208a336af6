import os

import hdf5storage
import numpy as np
import pytest
import xarray as xr

import starmec
from starmec.campaign.campaign import ChannelFile
from starmec.errors import InputError
from starmec.inputs.channel_set import load_channel_set
from tests.commands import ROOT, read

DIMS = {"h_d": ("antenna", "user"), "h_s": ("element", "user"), "G": ("element", "antenna")}


def links(S=2, M=5, N=4, K=3):
    """The arrays that data/octave/make.m writes too, realisations first."""
    arrays = {}
    for offset, (name, shape) in enumerate({"h_d": (N, K), "h_s": (M, K), "G": (M, N)}.items()):
        count = np.arange(1, S * np.prod(shape) + 1).reshape((*shape, S), order="F")
        arrays[name] = np.moveaxis((count + offset + 1j * (count % 7)) / 2**20, -1, 0)
    return arrays | {"transmit_side": np.arange(K) % 2 == 0}


def load(path, **settings):
    return load_channel_set(ChannelFile(str(path), **settings))


def assert_holds(found, arrays):
    for name in DIMS:
        assert np.array_equal(getattr(found, name), arrays[name]), name
    assert (found.transmit_side == arrays["transmit_side"]).all()


def save_v73(path, arrays, side_shape=(1, -1)):
    """As MATLAB does: realisations last, trailing axes of length one dropped, the side as doubles."""
    contents = {name: np.moveaxis(arrays[name], 0, -1) for name in DIMS}
    contents = {name: array[..., 0] if array.shape[-1] == 1 else array for name, array in contents.items()}
    contents["transmit_side"] = arrays["transmit_side"].astype(float).reshape(side_shape)
    hdf5storage.savemat(str(path), contents, store_python_metadata=False)
    return path


@pytest.mark.parametrize(
    ("name", "sizes", "names"),
    [
        ("v7", {}, {}),
        ("v6_single", {}, {"h_d": "Hd"}),
        ("one_realisation", {"S": 1}, {}),
        ("one_user", {"S": 1, "K": 1}, {}),
    ],
)
def test_files_written_by_octave(name, sizes, names):
    assert_holds(load(ROOT / f"tests/data/octave/{name}.mat", names=names), links(**sizes))


@pytest.mark.parametrize(
    "sizes", [{}, {"S": 1}, {"K": 1}, {"N": 1}, {"S": 3}, {"S": 1, "M": 1, "N": 1, "K": 1}]
)
@pytest.mark.parametrize("side_shape", [(1, -1), (-1, 1)])
def test_v73_files(tmp_path, sizes, side_shape):
    assert_holds(load(save_v73(tmp_path / "a.mat", links(**sizes), side_shape)), links(**sizes))


def test_an_ambiguous_order_names_the_setting(tmp_path):
    arrays = links(3, 3, 3, 3)
    path = save_v73(tmp_path / "a.mat", arrays)
    with pytest.raises(InputError, match=r'ambiguous.*axes = "seed_last"'):
        load(path)
    assert_holds(load(path, axes="seed_last"), arrays)


def test_axes_can_be_given_for_one_variable(tmp_path):
    arrays = links()
    np.savez(tmp_path / "a.npz", **arrays | {"G": arrays["G"].transpose(2, 1, 0)})
    with pytest.raises(InputError, match=r"do not fit together.*G \(4, 5, 2\).*axes.G"):
        load(tmp_path / "a.npz")
    assert_holds(load(tmp_path / "a.npz", axes={"G": ["antenna", "element", "seed"]}), arrays)


def test_real_single_precision_arrays(tmp_path):
    arrays = {name: array.real.astype(np.float32) for name, array in links().items()}
    np.savez(tmp_path / "a.npz", **arrays)
    assert_holds(load(tmp_path / "a.npz"), arrays)


@pytest.mark.parametrize("in_parts", [False, True])
def test_netcdf_by_its_dimension_names(tmp_path, in_parts):
    arrays = links(3, 3, 3, 3)
    dataset = xr.Dataset(
        {name: (("seed", *dims), arrays[name]) for name, dims in DIMS.items()}, {"seed": [4, 7, 9]}
    )
    if in_parts:
        dataset = xr.Dataset(
            {f"{n}_{part}": getattr(dataset[n], part) for n in DIMS for part in ("real", "imag")}
        )
    dataset = dataset.assign(transmit_side=("user", arrays["transmit_side"])).transpose("user", "seed", ...)
    dataset.to_netcdf(tmp_path / "a.nc", auto_complex=True)
    found = load(tmp_path / "a.nc")
    assert_holds(found, arrays)
    assert found.seeds.tolist() == [4, 7, 9]


def test_a_store_and_its_export_give_the_same_channels(clean_store, tmp_path):
    found = load(clean_store)
    assert np.array_equal(found.G, read(clean_store, "channels/M5_N2_K2").G)
    assert load(starmec.export(clean_store, tmp_path / "a.nc")).digest == found.digest
    assert load(clean_store, group="channels/M3_N1_K2").G.shape == (6, 3, 1)


class Bomb:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"G": np.array([Bomb()])}, "G holds pickled objects"),
        ({"G": np.full((2, 5, 4), np.nan)}, "G holds NaN"),
        ({"G": np.full((2, 5, 4), "x")}, "not a plain numeric array"),
        ({"G": np.ones((0, 5, 4))}, "G is empty"),
        ({"G": np.ones((3, 5, 4))}, "do not fit"),
        ({"transmit_side": np.array([1, 2, 1])}, "only 1"),
        ({"transmit_side": np.array([1, 0])}, "do not fit"),
        ({"h_s": None}, "no variable 'h_s'.*names.h_s"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, change, message):
    np.savez("a.npz", **{name: array for name, array in (links() | change).items() if array is not None})
    with pytest.raises(InputError, match=message):
        load("a.npz")
    assert not (tmp_path / "unpickled").exists()


def test_cut_files_are_refused(tmp_path):
    np.savez("a.npz", **links())
    for whole in (
        tmp_path / "a.npz",
        save_v73(tmp_path / "a.mat", links()),
        ROOT / "tests/data/octave/v7.mat",
    ):
        for length in (0, 200, whole.stat().st_size - 40):
            cut = tmp_path / f"cut{whole.suffix}"
            cut.write_bytes(whole.read_bytes()[:length])
            with pytest.raises(InputError, match=cut.name):
                load(cut)


@pytest.mark.parametrize("archive", ["all", "rates"])
def test_a_campaign_takes_the_files_sizes_or_their_leading_part(tmp_path, archive):
    arrays = links()
    np.savez("a.npz", **arrays)
    campaign = {"archive": archive, "channels": {"file": "a.npz"}, "grid": {"M": [2, 5], "scheme": "es"}}
    starmec.run(campaign, "a.zarr", workers=1)
    assert read("a.zarr").rate.shape == (2, 2, 1, 1, 1)
    if archive == "all":
        assert np.array_equal(read("a.zarr", "channels/M2_N4_K3").h_s, arrays["h_s"][:, :2])
    for grid, message in (
        ({"M": 6}, "has M = 5"),
        ({"seeds": 3}, "no seed 2"),
        ({"direct_loss_db": 3}, "no effect"),
    ):
        with pytest.raises(InputError, match=message):
            starmec.run(campaign | {"grid": {"scheme": "es"} | grid}, "b.zarr")

    np.savez("a.npz", **arrays | {"G": arrays["G"] * 2})
    with pytest.raises(InputError, match=r"channels\.file"):
        starmec.run(campaign, "a.zarr")
    if archive == "all":
        (tmp_path / "a.npz").unlink()
        assert starmec.resume("a.zarr", recompute="es", workers=1).done == 4


def test_one_G_serves_every_realisation():
    arrays = links()
    np.savez("a.npz", **arrays | {"G": arrays["G"][0]})
    assert np.array_equal(load("a.npz").G, arrays["G"][[0] * len(arrays["h_d"])])
