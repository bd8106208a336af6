"""`init`: copies of the campaigns and profiles that come with starmec."""

import os
import shutil
from pathlib import Path

from starmec.errors import InputError

_FOLDERS = ("sweeps", "cluster")


def init(directory: str | os.PathLike[str] = ".") -> list[Path]:
    """Write sweeps/ and cluster/ into a directory. Files that exist are kept; returns those written."""
    package = Path(__file__).parents[1]
    # A wheel has them inside the package, a checkout beside it.
    origin = package / "shipped" if (package / "shipped").is_dir() else package.parent
    written = []
    try:
        for source in sorted(file for folder in _FOLDERS for file in (origin / folder).rglob("*.*")):
            target = Path(directory) / source.relative_to(origin)
            if source.suffix in (".toml", ".py", ".sh", ".sbatch") and not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)
                if source.suffix == ".sh":
                    target.chmod(target.stat().st_mode | 0o111)
                written.append(target)
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from error
    return written
