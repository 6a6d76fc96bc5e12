"""How fast files are read, beside HiGHS and NumPy, and how fast oversized ones are refused."""

import bz2
import gzip
import io
import lzma
import re
import resource
import struct
import subprocess
import sys
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks.harness import best_time, print_table

# Prints the seconds, and the megabytes that reading adds to the process's peak.
_TIMED = """
import re, sys, time, highspy, quadlin.formats
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000
def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(path) != highspy.HighsStatus.kError
read = by_highs if sys.argv[1] == "highs" else quadlin.formats.read
before, start = peak(), time.perf_counter()
read(sys.argv[2])
print(time.perf_counter() - start, peak() - before)
"""
_BLOCK = 1 << 24


def _problem(terms: int, kind: str) -> ql.Problem:
    """The objective has every variable. The other terms are products, or stand in short or in long rows."""
    rng, n = np.random.default_rng(0), terms // (2 if kind == "many variables" else 20)
    count = terms - n
    values = rng.integers(1, 1000, count) if kind == "short rows" else rng.normal(size=count)
    m = {"products": n, "short rows": count // 3}.get(kind, count // 500)
    matrix = sp.coo_array((values, (np.arange(count) % m, rng.integers(n, size=count))), (m, n))
    if kind == "products":
        return ql.Problem(matrix, rng.normal(size=n), "min")
    return ql.Problem(sp.csr_array((n, n)), rng.normal(size=n), "min", 0, LinearConstraint(matrix, ub=5))


def _write(problem: ql.Problem, path: Path, style: str) -> None:
    problem.write(path)
    if style == "without blanks":  # as SCIP and Pyomo write signs, and DOcplex products
        path.write_bytes(re.sub(rb"([-+]) (?=\d)", rb"\1", path.read_bytes()).replace(b" * ", b"*"))


def _timed(reader: str, path: Path) -> list[float]:
    done = subprocess.run([sys.executable, "-c", _TIMED, reader, path], capture_output=True, check=True)
    return [float(word) for word in done.stdout.split()]


def models(folder: Path) -> None:
    rows = []
    for suffix, style in (("lp", ""), ("lp", "without blanks"), ("mps", "")):
        for kind in ("products", "short rows", "long rows", "many variables"):
            tenth, whole = folder / f"tenth.{suffix}", folder / f"whole.{suffix}"
            _write(_problem(10**5, kind), tenth, style)
            _write(_problem(10**6, kind), whole, style)
            # They take turns, so that a slow spell of the machine meets all three.
            runs = ("quadlin", tenth), ("quadlin", whole), ("highs", whole)
            small, (seconds, megabytes), (highs, _) = np.min(
                [[_timed(*run) for run in runs] for _ in range(3)], axis=0
            )
            name = f"{suffix.upper()} {style}".strip()
            growth = [seconds / small[0], round(megabytes), megabytes / small[1]]
            rows.append([f"{name}, {kind}", highs, seconds, seconds / highs, *growth])
    times = ["HiGHS, s", "quadlin, s", "Times HiGHS's", "Growth in time"]
    print_table(["A million terms", *times, "MB", "Growth in memory"], rows)


def entries(folder: Path) -> None:
    path = folder / "large.sparse"
    ql.generate("beasley", 10**6, density=1e-5)[0].replace(sense="min").write(path)
    lines = int(path.read_text()[:40].split()[1])
    rows = [[f"numpy.loadtxt, {lines:,} lines", best_time(lambda: np.loadtxt(path, skiprows=1), 3)]]
    print_table(["Task", "Seconds"], [*rows, ["quadlin.read", best_time(lambda: ql.read(path), 3)]])


def _archive(member: str, prefix: bytes = b"") -> bytes:
    """With 1 GB of blanks in one member."""
    stream = io.BytesIO(prefix)
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive, archive.open(member, "w") as inner:
        for _ in range(60):
            inner.write(b" " * _BLOCK)
    return stream.getvalue()


def _oversized() -> Iterator[tuple[str, str, bytes]]:
    for module, suffix in ((gzip, "gz"), (bz2, "bz2"), (lzma, "xz")):
        yield f"18 GB of blank lines, as .{suffix}", f"p.lp.{suffix}", module.compress(b"\n" * _BLOCK) * 1100
    yield "a workbook that unpacks to 1 GB", "p.xlsx", _archive("xl/worksheets/sheet1.xml")
    yield "the same as .npz", "p.npz", _archive("Q.npy")
    header = b'{"num_variables": 1, "num_biases": 1}'
    yield (
        "the same as .cqm",
        "p.cqm",
        _archive("objective", b"DIMODCQM\2\0" + struct.pack("<I", len(header)) + header),
    )
    packer = zlib.compressobj()
    packed = b"".join(packer.compress(bytes(_BLOCK)) for _ in range(60)) + packer.flush()
    yield (
        "the same as .mat",
        "p.mat",
        b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed,
    )
    yield "JSON nested 10 million deep", "p.json", b"[" * 10**7
    yield (
        "an OPB term with 100,000 complements",
        "p.opb",
        b"min: 1 %b;" % b" ".join(b"~x%d" % k for k in range(10**5)),
    )
    yield "an integer up to 10^18", "p.lp", b"Minimize\n k\nBounds\n k <= 1e18\nGenerals\n k\nEnd\n"
    huge = {
        "p.sparse": b"%d 1\n1 2 3\n",
        "p.qh": b"%d 1\n1 2 3\n",
        "p.qubo": b"p qubo 0 %d 0 1\n0 1 3\n",
        "p.mtx": b"%%%%MatrixMarket matrix array real general\n%d 1000000000000\n",
        "p.qplib": b"p\nQBN\nminimize\n%d\n",
        "p.csv": b"i,j,q\n0,%d,1\n",
        "p.opb": b"* #variable= %d #constraint= 0\nmin: 1 x1 ;\n",
        "p.json": b'{"qubo": {"row": [0], "col": [%d], "data": [1]}}',
    }
    for name, text in huge.items():
        yield "10^12 variables, the slowest of eight formats", name, text % 10**12


def _cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))


def refusals(folder: Path) -> None:
    slowest: dict[str, float] = {}
    for what, name, content in _oversized():
        (folder / name).write_bytes(content)
        command, start = [sys.executable, "-m", "quadlin", "solve", folder / name], time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, preexec_fn=_cap_memory)
        slowest[what] = max(slowest.get(what, 0), time.perf_counter() - start)
        cause = re.fullmatch(r".*(exceeds? the limit|the limit is|nested too deeply).*\n", done.stderr)
        if done.returncode != 2 or not cause:
            raise SystemExit(f"{what} ({name}) was not refused for its size: {done.stderr}")
    print_table(["Refused under a 1 GB cap", "Seconds, with start-up"], slowest.items())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (models, entries, refusals):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(scratch))
