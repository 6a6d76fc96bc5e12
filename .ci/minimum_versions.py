"""Prints each requirement of the package and of its users' extras, pinned to its declared minimum."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for group in (project["dependencies"], *(extras[name] for name in extras.keys() - {"all", "test", "dev"})):
    for requirement in group:
        print(requirement.replace(">=", "=="))
