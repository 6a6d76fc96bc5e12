"""The layers are in pyproject.toml, and docs/architecture.md explains them."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT

LINT = "import sys; from importlinter.cli import lint_imports; sys.exit(lint_imports(no_cache=True))"


def lint(source):
    environment = os.environ | {"PYTHONPATH": str(source), "PYTHONUTF8": "1"}
    command = [sys.executable, "-c", LINT]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, encoding="utf-8")


def test_imports_point_down_the_layers():
    done = lint(ROOT / "src")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("file", "text", "named"),
    [
        ("search/tree.py", "def late():\n    import quadlin.solving.api\n", "quadlin.search.tree"),
        ("checker/bound.py", "import quadlin.rows.integer\n", "quadlin.checker.bound"),
        ("loose.py", "", "quadlin.loose"),
    ],
)
def test_an_upward_import_or_a_loose_module_is_found(file, text, named, tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))
    with open(tmp_path / "src" / "quadlin" / file, "a") as stream:
        stream.write(text)
    done = lint(tmp_path / "src")
    assert (done.returncode, named in done.stdout) == (1, True)
