"""Print what the product and its tests need. --floors pins the product's lower bounds exactly."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["models"]:
    requirement = requirement.removesuffix("; sys_platform == 'win32'")  # pip judges that by the host
    assert ">=" in requirement, f"{requirement} has no lower bound"
    print(requirement.replace(">=", "==") if "--floors" in sys.argv else requirement)
for requirement in extras["dev"]:
    if requirement.startswith(("pytest", "hypothesis", "hdf5storage")):
        print(requirement)
