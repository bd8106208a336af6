"""Every layout in every format that can hold it."""

import h5py
import numpy as np
import pytest
import scipy.sparse
import xarray as xr

from starmec.channel_files import links as reader
from starmec.errors import InputError
from tests.channel_files.samples import (
    DIMS,
    WRITERS,
    WRITERS_OF_NAMES,
    assert_holds,
    cell,
    each_link,
    hermitian,
    links,
    load,
    npy,
    npz,
    seed_last,
    v7,
    v73,
    values_of,
    without,
)

OURS = links(S=6)
ONE_G = OURS | {"G": OURS["G"][[0] * 6]}
ONE_USER = links(S=6, K=1)
MOVING = OURS | {"transmit_side": np.arange(18).reshape(6, 3) % 4 == 0}
DOWNLINK = each_link(hermitian, OURS, ["h_d", "h_s"])
BLOCKED = OURS | {"h_d": 0 * OURS["h_d"]}
SIDES = {"transmit_side": [0, 0, 1]}
SQUARE = links(S=2, M=5, N=3, K=3)


def first(arrays):
    return each_link(lambda array: array[0], arrays)


# What the file holds, the keys that it needs, and what must be read.
LAYOUTS = {
    "seed first": (OURS, {}, OURS),
    "seed last": (seed_last(OURS), {}, OURS),
    "one realisation": (first(OURS), {}, each_link(lambda array: array[:1], OURS)),
    "one G, seed first": (OURS | {"G": OURS["G"][0]}, {}, ONE_G),
    "one G, seed last": (seed_last(OURS) | {"G": OURS["G"][0]}, {}, ONE_G),
    "one G, with its axis": (OURS | {"G": OURS["G"][:1]}, {}, ONE_G),
    "one user": (ONE_USER, {}, ONE_USER),
    "one user, seed last": (seed_last(ONE_USER), {}, ONE_USER),
    "one user, no axis": (each_link(lambda array: array[..., 0], ONE_USER, ["h_d", "h_s"]), {}, ONE_USER),
    "one user, one G": (ONE_USER | {"G": OURS["G"][0]}, {}, ONE_USER | {"G": ONE_G["G"]}),
    "one user, squeezed": (each_link(np.squeeze, seed_last(ONE_USER)), {}, ONE_USER),
    "one antenna, squeezed": (each_link(np.squeeze, links(N=1)), {}, links(N=1)),
    "one antenna, squeezed, last": (each_link(np.squeeze, seed_last(links(N=1))), {}, links(N=1)),
    "one antenna": (seed_last(links(N=1)), {}, links(N=1)),
    "one of each": (links(1, 1, 1, 1), {}, links(1, 1, 1, 1)),
    "cubes": (seed_last(links(3, 3, 3, 3)), {"axes": "seed_last"}, links(3, 3, 3, 3)),
    "sides as a column": (OURS | {"transmit_side": np.array([[1.0], [0], [1]])}, {}, OURS),
    "sides that vary": (MOVING, {}, MOVING),
    "sides that vary, last": (seed_last(MOVING) | {"transmit_side": MOVING["transmit_side"].T}, {}, MOVING),
    "stated order": (OURS | {"G": OURS["G"].T}, {"axes": {"G": ["antenna", "element", "seed"]}}, OURS),
    "single precision": (each_link(np.complex64, OURS), {}, OURS),
    "real": (each_link(np.real, OURS), {}, each_link(np.real, OURS)),
    "downlink": (DOWNLINK, {"convention": "downlink"}, OURS),
    "downlink, seed last": (seed_last(DOWNLINK), {"convention": "downlink"}, OURS),
    "downlink, square": (
        seed_last(each_link(hermitian, SQUARE, ["h_d", "h_s"])), {"convention": "Downlink"}, SQUARE
    ),
    "downlink, one G": (DOWNLINK | {"G": OURS["G"][0]}, {"convention": "downlink"}, ONE_G),
    "uplink": (each_link(hermitian, OURS, ["G"]), {"convention": "uplink"}, OURS),
    "uplink, stated order": (
        each_link(np.conj, OURS, ["G"]),
        {"convention": "uplink", "axes": {"G": ["seed", "element", "antenna"]}},
        OURS,
    ),
    "inline sides": (without("transmit_side", OURS), SIDES, OURS | SIDES),
    "no direct link": (without("h_d", seed_last(OURS)), {"direct_link": False}, BLOCKED),
}  # fmt: skip


@pytest.fixture(autouse=True)
def in_several_blocks(monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 3500)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_in_every_format(layout, write):
    contents, keys, expected = LAYOUTS[layout]
    assert_holds(load(write(contents), **keys), expected)


@pytest.mark.parametrize("write", WRITERS)
def test_the_hash_is_of_the_channels_not_of_their_form(write):
    ours = load(npz(OURS)).digest
    assert load(write(seed_last(DOWNLINK)), convention="downlink").digest == ours


@pytest.mark.parametrize("convention", ["downlink", "uplink"])
def test_a_convention_gives_the_channel_that_its_formula_does(convention):
    rng = np.random.default_rng(0)
    h_d, h_s, G = rng.normal(size=(3, 4, 4, 2)) @ [1, 1j]
    theta = np.exp(1j * rng.normal(size=4))
    found = load(npz({"h_d": h_d, "h_s": h_s, "G": G}), convention=convention, transmit_side="reflect")
    channels = found.realisation(0, (4, 4, 4))
    if convention == "downlink":
        expected, phi = (h_d + h_s @ np.diag(theta) @ G).conj().T, theta.conj()
    else:
        expected, phi = h_d + G @ np.diag(theta) @ h_s, theta
    assert channels.effective(0 * phi, phi) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("word", "sides"), [("alternate", [1, 0, 1]), ("transmit", [1] * 3), ("reflect", [0] * 3)]
)
def test_sides_by_name(word, sides):
    found = load(npz(without("transmit_side", OURS)), transmit_side=word)
    assert_holds(found, OURS | {"transmit_side": sides})


def test_gains_in_db():
    gains = {"h_d": np.array([[-100, -np.inf]]), "h_s": np.array([[-60, -40]]), "G": np.array([[0.5]])}
    values = values_of(load(npz(gains), in_db=["h_d", "h_s"], transmit_side="alternate"))
    assert [*values["h_d"].flat, *values["h_s"].flat, *values["G"].flat] == pytest.approx(
        [1e-5, 0, 1e-3, 1e-2, 0.5]
    )


@pytest.mark.parametrize("write", WRITERS_OF_NAMES)
def test_fields_of_structs(write):
    table = write(without("G", OURS) | {"los": {"far": {"Hc": OURS["G"]}, "Hc": OURS["h_s"]}})
    assert_holds(load(table, names={"G": "los.far.Hc"}), OURS)


@pytest.mark.parametrize("write", WRITERS_OF_NAMES)
def test_real_and_imaginary_parts(write):
    parts = {f"{name}_{part}": getattr(OURS[name], part) for name in DIMS for part in ("real", "imag")}
    assert_holds(load(write(parts), transmit_side="alternate"), OURS)


@pytest.mark.parametrize("write", [npz, npy])
@pytest.mark.parametrize("parts", [("real", "imag"), ("i", "r")])
def test_a_compound_of_the_two_parts(write, parts):
    G = np.empty(OURS["G"].shape, [(part, ">f8") for part in parts])
    G[min(parts)], G[max(parts)] = OURS["G"].imag, OURS["G"].real
    assert_holds(load(write(OURS | {"G": G})), OURS)


@pytest.mark.parametrize("write", [v7, v73])
@pytest.mark.parametrize("shape", [(1, -1), (-1, 1)])
@pytest.mark.parametrize("arrays", [MOVING, links(3, 3, 3, 3), ONE_USER, links(S=1)])
def test_cell_arrays(write, shape, arrays):
    contents = each_link(lambda array: cell(array).reshape(shape), arrays)
    if arrays is MOVING:
        contents["transmit_side"] = cell(MOVING["transmit_side"])
    assert_holds(load(write(contents)), arrays)


@pytest.mark.parametrize("write", [v7, v73])
def test_a_cell_array_beside_a_stack_in_another_convention(write):
    contents = seed_last(DOWNLINK) | {"h_s": cell(DOWNLINK["h_s"]), "G": cell(OURS["G"].swapaxes(1, 2))}
    assert_holds(load(write(contents), convention="downlink", axes={"G": ["antenna", "element"]}), OURS)


def records(kind_of):
    array = np.empty(6, [(name, *kind_of(values)) for name, values in MOVING.items()])
    for name, values in MOVING.items():
        array[name] = cell(values) if array.dtype[name].hasobject else values
    return array


@pytest.mark.parametrize(
    ("write", "trials"),
    [
        (v7, records(lambda values: [object])),
        (v73, records(lambda values: [object])),
        (npz, records(lambda values: [values.dtype, values.shape[1:]])),
        (v7, cell([{name: values[i] for name, values in MOVING.items()} for i in range(6)])),
        (v73, cell([{name: values[i] for name, values in MOVING.items()} for i in range(6)])),
    ],
)
def test_struct_arrays_and_cells_of_structs(write, trials):
    assert_holds(load(write({"trials": trials}), names={name: f"trials.{name}" for name in MOVING}), MOVING)


def test_sparse_matrices():
    G = np.triu(OURS["G"][0])
    sparse, expected = scipy.sparse.csc_array(G), OURS | {"G": [G] * 6}
    assert_holds(load(v7(seed_last(OURS) | {"G": sparse})), expected)
    table = v73(without("G", seed_last(OURS)))
    with h5py.File("a.mat", "a") as file:
        values = sparse.data.view([("real", float), ("imag", float)])
        file.update({"G/data": values, "G/ir": np.uint64(sparse.indices), "G/jc": np.uint64(sparse.indptr)})
        file["G"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(len(G)))
    assert_holds(load(table), expected)


def test_a_file_for_each_variable_each_in_its_own_format_and_order():
    files = {
        "h_d": npy({"h_d": OURS["h_d"]})["files"]["h_d"],
        "G": v7({"H1": seed_last(OURS)["G"], "note": "x"})["file"],
    }
    assert_holds(load(npz(without("G", BLOCKED)), files=files), OURS)


@pytest.mark.parametrize("in_parts", [False, True])
@pytest.mark.parametrize("seeds", [[4, 7, 9], [9, 4, 7]])
def test_netcdf_by_its_dimension_names(in_parts, seeds):
    arrays = links(3, 3, 3, 3)
    dataset = xr.Dataset(
        {name: (("seed", *dims), arrays[name]) for name, dims in DIMS.items()}, {"seed": seeds}
    )
    if in_parts:
        parts = {f"{name}_real": dataset[name].real for name in DIMS}
        dataset = xr.Dataset(parts | {f"{name}_imag": dataset[name].imag.T for name in DIMS})
    else:
        dataset = dataset.transpose("user", "seed", ...)
    dataset.assign(transmit_side=("user", arrays["transmit_side"])).to_netcdf("a.nc", auto_complex=True)
    found = load("a.nc")
    assert_holds(found, each_link(lambda array: array[np.argsort(seeds)], arrays))
    assert found.seeds.tolist() == [4, 7, 9]


@pytest.mark.parametrize("write", [v7, v73])
def test_an_ambiguous_order_names_the_setting(write):
    with pytest.raises(InputError, match=r'ambiguous.*axes = "seed_last"'):
        load(write(seed_last(links(3, 3, 3, 3))))


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    ("contents", "convention"),
    [
        (seed_last(DOWNLINK), "downlink"),
        (first(DOWNLINK), "downlink"),
        (each_link(hermitian, OURS, ["G"]), "uplink"),
    ],
)
def test_a_file_in_another_convention_is_refused_with_its_name(write, contents, convention):
    with pytest.raises(InputError, match=f'do not fit together.*convention = "{convention}"'):
        load(write(without("transmit_side", contents)), transmit_side="alternate")
