"""A cluster profile: the [slurm] table."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from dask.utils import parse_bytes

from starmec.campaign.toml_text import read_toml
from starmec.campaign.values import known_keys, record
from starmec.errors import InputError, naming

_WORD = r"[\w.,:@+-]*"
_WALLTIME = r"(\d+-)?\d+(:\d{1,2}){0,2}"


@dataclass(frozen=True)
class SlurmProfile:
    """What to ask SLURM for. An empty text leaves the choice to SLURM or Dask."""

    cores: int = field(default=1, metadata={"bounds": {"ge": 1, "le": 4096}})
    jobs: int = field(default=1, metadata={"bounds": {"ge": 1, "le": 10_000}})
    memory: str = ""
    walltime: str = "01:00:00"
    queue: str = ""
    account: str = ""
    interface: str = ""
    scheduler_interface: str = ""
    prologue: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    python: str = ""
    job_directory: str = ""
    tls: bool = True

    @property
    def memory_bytes(self) -> int:
        """A job's memory: 1 GiB a core unless given. "4G" is 4 GiB, as it is to SLURM."""
        text = re.sub(r"(?i)(?<=[\d\s])([kmgt])$", r"\1iB", self.memory.strip())
        return parse_bytes(text) if text else self.cores * 2**30


def read_profile(path: Path) -> SlurmProfile:
    """Read and check a profile. Only `prologue` may hold shell code; the rest must be inert in a script."""
    with naming(path):
        tables = known_keys(read_toml(path), ("slurm",), "the profile")
        if "slurm" not in tables:
            raise InputError("has no [slurm] table")
        profile = record(SlurmProfile, tables["slurm"], "[slurm]")
        for key in ("queue", "account", "interface", "scheduler_interface"):
            if not re.fullmatch(_WORD, getattr(profile, key)):
                raise InputError(f"[slurm] {key}: {getattr(profile, key)!r} is not a plain name")
        if not re.fullmatch(_WALLTIME, profile.walltime):
            raise InputError(
                f'[slurm] walltime: {profile.walltime!r} should be like "01:30:00" or "2-00:00:00"'
            )
        for directive in profile.directives:
            if not directive.startswith("-") or not directive.isprintable():
                raise InputError(f'[slurm] directives: {directive!r} should be one option, like "--qos=long"')
        for key in ("python", "job_directory"):
            if not getattr(profile, key).isprintable():
                raise InputError(f"[slurm] {key}: {getattr(profile, key)!r} is not a path")
        try:
            is_plausible = profile.memory_bytes >= 2**20
        except (ValueError, OverflowError):
            is_plausible = False
        if not is_plausible:
            raise InputError(f'[slurm] memory: {profile.memory!r} should be a size with its unit, like "4GB"')
        return profile
