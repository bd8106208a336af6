"""`init`: copies of the campaigns, profiles and sample data that come with starmec."""

import os
import shutil
from pathlib import Path

from starmec.errors import InputError

_PATTERNS = ("sweeps/**/*", "cluster/**/*", "data/README.md", "data/samples/*")
_SUFFIXES = (".toml", ".py", ".sh", ".sbatch", ".md", ".mat", ".m")


def init(directory: str | os.PathLike[str] = ".") -> list[Path]:
    """Copy the example campaigns, cluster profiles and sample data that come with starmec.

    Parameters
    ----------
    directory : path
        The folder that gets sweeps/, cluster/ and data/. Files that already exist there are kept.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> "elements.toml" in [path.name for path in starmec.init("study")]
    True
    """
    package = Path(__file__).parents[1]
    # A wheel has them inside the package, a checkout beside it.
    origin = package / "shipped" if (package / "shipped").is_dir() else package.parent
    written = []
    try:
        for source in sorted(file for pattern in _PATTERNS for file in origin.glob(pattern)):
            target = Path(directory) / source.relative_to(origin)
            if source.suffix in _SUFFIXES and not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)
                if source.suffix == ".sh":
                    target.chmod(target.stat().st_mode | 0o111)
                written.append(target)
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from error
    return written
