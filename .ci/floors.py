"""Print each dependency of pyproject.toml pinned to its floor, as a requirements file for pip."""

import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
USERS_EXTRAS = ("cluster", "parquet")

project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
extras = [line for extra in USERS_EXTRAS for line in project["optional-dependencies"][extra]]
for line in project["dependencies"] + extras:
    requirement, semicolon, marker = line.partition(";")
    print(requirement.replace(">=", "==") + semicolon + marker)
