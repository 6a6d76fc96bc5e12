"""This checkout beside an earlier commit, file by file: `python -m benchmarks.against COMMIT`."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks import dense, peers, sparse
from benchmarks.harness import ROOT, Log, Run, files, load, print_table, reaches
from quadlin.study.ranking import shifted_mean

# Each set's files and threads, as in its own benchmark.
SETS = {
    "be and bqp250": ((*(f"be/{name}.*" for name in dense.PAPER), "beasley/bqp250-*"), 2),
    "other dense files": (dense.OTHERS, 2),
    **{title: (patterns, 1) for title, patterns in sparse.GROUPS.items()},
    "harder files": (sparse.REPORTED, 1),
}
# A run shorter than this is repeated, and the quickest counts.
SHORT, REPEATS = 0.5, 3


def serve() -> None:
    """Answer each line of a file and its threads with a run, by whichever quadlin is on the path."""
    peers.warm_up()
    print("ready", flush=True)
    for line in sys.stdin:
        name, threads = json.loads(line)
        runs = [peers.quadlin(problem := load(name), dense.LIMIT, threads)]
        while runs[0]["seconds"] < SHORT and len(runs) < REPEATS:
            runs.append(peers.quadlin(problem, dense.LIMIT, threads))
        print(json.dumps(min(runs, key=lambda run: run["seconds"])), flush=True)


def _server(source: Path) -> subprocess.Popen[str]:
    command = [sys.executable, "-c", "from benchmarks.against import serve; serve()"]
    environment, pipe = os.environ | {"PYTHONPATH": str(source)}, subprocess.PIPE
    server = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment, cwd=ROOT)
    server.stdout.readline()
    return server


def _ask(server: subprocess.Popen[str], name: str, threads: int) -> Run:
    print(json.dumps([name, threads]), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def main(commit: str) -> None:
    log, rows = Log(f"against-{commit.replace('/', '-')}"), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archive = subprocess.run(["git", "archive", commit, "src"], cwd=ROOT, capture_output=True, check=True)
        stack.enter_context(tarfile.open(fileobj=io.BytesIO(archive.stdout))).extractall(folder)
        servers = [stack.enter_context(_server(root / "src")) for root in (folder, ROOT)]
        for title, (patterns, threads) in SETS.items():
            names = files(*patterns)
            pairs = [[log.run(f"{k} {n}", _ask, servers[k], n, threads) for k in (0, 1)] for n in names]
            sides = list(zip(*pairs, strict=True))
            proved = [sum(map(reaches, runs, names)) for runs in sides]
            means, totals = (
                [f(run["seconds"] for run in runs) for runs in sides] for f in (shifted_mean, sum)
            )
            rows.append(
                [title, f"{proved[0]}, {proved[1]} of {len(names)}", *means, means[1] / means[0], *totals]
            )
    print_table(
        ["Files", "Proved", "Mean then, s", "Mean now, s", "Ratio", "Total then, s", "Total now, s"], rows
    )


if __name__ == "__main__":
    main(sys.argv[1])
