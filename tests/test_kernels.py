import os
import re
import subprocess
import sys

import pytest

from tests.helpers import EXAMPLE, ROOT, cli

ANNEAL = """
import logging, quadlin as ql
from quadlin.heuristics.registry import Heuristics
from quadlin.search.state import Run, Search
logging.basicConfig(level="INFO")
search = Search(ql.generate("be", 80)[0], Run())
Heuristics(search).run()
print(search.value)
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | environment)


def test_a_first_compilation_says_so_and_is_cached(tmp_path):
    first, second = (python(ANNEAL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert "compiling the inner loop 'tabu search'" in first.stderr
    assert (second.stderr, second.stdout) == ("", first.stdout)


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "share"), [("nbi", 0.5), ("nbc", 0.5), ("nbi", 0)])
def test_a_truncated_cache_is_repaired(tmp_path, suffix, share):
    whole = python(ANNEAL, NUMBA_CACHE_DIR=str(tmp_path))
    (damaged,) = tmp_path.rglob(f"*.{suffix}")
    damaged.write_bytes(damaged.read_bytes()[: int(share * damaged.stat().st_size)])
    repairing, later = (python(ANNEAL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert "compiling" in repairing.stderr
    assert (later.stderr, later.stdout, repairing.stdout) == ("", whole.stdout, whole.stdout)


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    done = python(ANNEAL, **nowhere)
    assert "compiling" in done.stderr
    assert float(done.stdout) > 0


def test_compile_reaches_every_kernel():
    kernels = sum(
        len(re.findall("^(@|.* = )kernel[(]", path.read_text("utf-8"), re.M))
        for path in ROOT.glob("src/**/*.py")
    )
    assert cli("compile").stdout.startswith(f"{kernels} inner loops are cached")


def test_tiny_problems_do_not_load_the_compiler():
    code = f"import sys, quadlin as ql; p = ql.read({str(EXAMPLE)!r}); ql.solve(p); ql.solve(p, 'GW')\n"
    assert python(code + "print('numba' in sys.modules)").stdout == "False\n"


@pytest.mark.slow
def test_the_cache_follows_a_constant_and_a_subroutine_from_another_file(tmp_path):
    (tmp_path / "own.py").write_text(
        "from quadlin.base.kernels import kernel\nfrom other import STEP, twice\n"
        "@kernel()\ndef stepped(x):\n    return twice(x) + STEP\n"
    )
    printed = []
    for step, factor in ((1, 2), (10, 2), (10, 300), (10, 300)):
        (tmp_path / "other.py").write_text(
            f"from quadlin.base.kernels import subroutine\nSTEP, FACTOR = {step}, {factor}\n"
            "@subroutine()\ndef twice(x):\n    return FACTOR * x\n"
        )
        code = "import logging, own; logging.basicConfig(level='INFO'); print(own.stepped(1))"
        done = python(code, PYTHONPATH=str(tmp_path), PYTHONDONTWRITEBYTECODE="1")
        printed.append((int(done.stdout), "compiling" in done.stderr))
    assert printed == [(3, True), (12, True), (310, True), (310, False)]
