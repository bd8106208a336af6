"""The solvers' settings: the [joint] and [bcd] tables of a campaign file."""

from dataclasses import dataclass, field
from typing import Any, Literal


def _setting(default: Any, **bounds: float) -> Any:
    return field(default=default, metadata={"bounds": bounds})


@dataclass(frozen=True)
class JointSettings:
    """`effort` scales the search around the local optimiser; 0 is a single start."""

    effort: float = _setting(1.0, ge=0, le=1000)


@dataclass(frozen=True)
class BcdSettings:
    """The settings of block coordinate descent."""

    constraints: Literal["penalty", "literal"] = _setting("penalty")
    max_rounds: int = _setting(200, ge=1, le=100_000)
    tolerance: float = _setting(1e-5, gt=0, le=1)
    conic_solver: Literal["clarabel", "scs"] = _setting("clarabel")
