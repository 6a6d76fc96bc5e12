import os
import subprocess
import sys

from tests.helpers import EXAMPLE

ANNEAL = """
import logging, quadlin as ql
from quadlin.heuristics.annealing import Annealer
from quadlin.search.state import Run, Search
logging.basicConfig(level="INFO")
search = Search(ql.generate("be", 80)[0], Run())
Annealer(search).run()
print(search.value)
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | environment)


def test_a_first_compilation_says_so_and_is_cached(tmp_path):
    first, second = (python(ANNEAL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert "compiling the inner loop 'annealing'" in first.stderr
    assert (second.stderr, second.stdout) == ("", first.stdout)


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    done = python(ANNEAL, **nowhere)
    assert "compiling" in done.stderr
    assert float(done.stdout) > 0


def test_tiny_problems_do_not_load_the_compiler():
    code = f"import sys, quadlin as ql; p = ql.read({str(EXAMPLE)!r}); ql.solve(p); ql.solve(p, 'GW')\n"
    assert python(code + "print('numba' in sys.modules)").stdout == "False\n"
