"""The Zarr metadata of every group and array, as a function of the campaign."""

import math
from typing import Any

from starmec.campaign.campaign import Campaign
from starmec.campaign.grid import SHAPE_AXES, Grid
from starmec.model.channels import Shape
from starmec.model.scenario import SCENARIO_KEYS
from starmec.store.variables import ARCHIVED, LINKS, REASON, RESULTS, SOLUTIONS, STATUS, Variable, total_bytes

FORMAT_VERSION = 1

Node = dict[str, Any]

# Chunks are rewritten at every flush, which bounds them above; inode quotas bound them below.
_CHUNK_CELLS = 8192
_CHUNK_BYTES = 4 * 2**20
_AXIS_NAMES = {
    "seed": "seed",
    "M": "surface elements",
    "N": "access point antennas",
    "K": "users",
    "scheme": "scheme",
    "solver": "solver",
}
_NO_SHAPE = Shape(0, 0, 0)


def group_of(kind: str, shape: Shape) -> str:
    """The group of a shape's "channels" or "solutions"."""
    return f"{kind}/M{shape.M}_N{shape.N}_K{shape.K}"


def link_variables(campaign: Campaign) -> dict[str, Variable]:
    """The variables of a realisation. Channels from a file have no positions."""
    return {name: link for name, link in LINKS.items() if name != "user_position" or not campaign.channels}


def group_node(attributes: dict[str, Any] | None = None) -> Node:
    """The metadata of a group."""
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}


def nodes(campaign: Campaign, existing: dict[str, Node]) -> dict[str, Node]:
    """Every node below the root, by path. Arrays that are `existing` keep their chunks."""
    grid = campaign.grid
    groups = [
        ("", grid.axes, {"status": STATUS} | RESULTS, _NO_SHAPE),
        ("failures", grid.axes, {"reason": REASON}, _NO_SHAPE),
    ]
    result = {}
    if campaign.archives_designs:
        result = {"channels": group_node(), "solutions": group_node()}
        links = link_variables(campaign) | {"archived": ARCHIVED}
        for _, shape in grid.shapes():
            groups.append((group_of("channels", shape), ("seed", *grid.channel_axes), links, shape))
            groups.append((group_of("solutions", shape), ("seed", *grid.variant_axes), SOLUTIONS, shape))
    for group, axes, variables, shape in groups:
        prefix = f"{group}/" if group else ""
        if group:
            result[group] = group_node()
        for axis in axes:
            result[prefix + axis] = _labels_node(grid, axis)
        for name, variable in variables.items():
            result[prefix + name] = _data_node(grid, axes, variable, shape)
    for path in result.keys() & existing.keys():
        if "chunk_grid" in existing[path]:
            result[path]["chunk_grid"] = existing[path]["chunk_grid"]
    return result


def is_labels(path: str, node: Node) -> bool:
    """Whether a node is the coordinate array of an axis."""
    return node.get("dimension_names") == [path.rpartition("/")[2]]


def estimated_bytes(campaign: Campaign) -> int:
    """The size of the finished store. Random numbers hardly compress, so this is close."""
    grid, total = campaign.grid, 0
    realisations = grid.sizes["seed"] * math.prod(grid.sizes[axis] for axis in grid.channel_axes)
    cells = grid.sizes["seed"] * math.prod(grid.variant_sizes)
    for _, shape in grid.shapes():
        total += cells * total_bytes(RESULTS, shape)
        if campaign.archives_designs:
            total += cells * total_bytes(SOLUTIONS, shape)
            total += realisations * total_bytes(link_variables(campaign), shape)
    return total


def _labels_node(grid: Grid, axis: str) -> Node:
    dtype = "string" if grid.labels[axis].dtype == object else grid.labels[axis].dtype.name
    if axis in SCENARIO_KEYS:
        variable = Variable(
            dtype, SCENARIO_KEYS[axis].metadata["units"], SCENARIO_KEYS[axis].metadata["long_name"]
        )
    else:
        variable = Variable(dtype, "1", _AXIS_NAMES[axis])
    return _array_node(variable, [axis], [grid.sizes[axis]], [65536 if axis == "seed" else 256])


def _data_node(grid: Grid, axes: tuple[str, ...], variable: Variable, shape: Shape) -> Node:
    """A chunk is one shape's variants, as far as they fit, for a power of two of seeds."""
    room = max(min(_CHUNK_CELLS, _CHUNK_BYTES // variable.cell_bytes(shape)), 1)
    chunks = []
    for axis in axes[1:]:
        chunks.append(1 if axis in SHAPE_AXES else min(grid.sizes[axis], room))
        room //= chunks[-1]
    inner = variable.inner_shape(shape)
    sizes = [grid.sizes[axis] for axis in axes]
    seeds = 2 ** (room.bit_length() - 1)
    return _array_node(variable, [*axes, *variable.dims], [*sizes, *inner], [seeds, *chunks, *inner])


def _array_node(variable: Variable, dims: list[str], sizes: list[int], chunks: list[int]) -> Node:
    as_bytes = {"name": "bytes", "configuration": {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": sizes,
        "data_type": variable.dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        # With "/" every chunk would cost a directory for each dimension.
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"float64": "NaN", "complex128": ["NaN", "NaN"]}.get(variable.dtype, variable.fill),
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if variable.dtype == "string" else as_bytes,
            {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
            {"name": "crc32c"},
        ],
        "attributes": {"units": variable.units, "long_name": variable.long_name},
        "dimension_names": dims,
    }
