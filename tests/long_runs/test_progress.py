"""What a long run shows, and its flags on the command line."""

import json
import os
import signal
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

import quadlin as ql
from quadlin.cli.progress import Watcher
from quadlin.search.time_estimate import TimeEstimator
from quadlin.study.plotting import plot_progress
from tests.helpers import COMMAND, EXAMPLE, cli, cli_json, hard_problem
from tests.processes import wait_for


class KnownTree:
    """Each node takes a second, and its two children have bounds that are lower by random amounts."""

    def __init__(self, seed):
        self.bounds, self.nodes, self.rng = [11.0], 0, np.random.default_rng(seed)
        self.search = SimpleNamespace(cutoff=0.0)

    def open_bounds(self):
        return self.bounds

    def step(self):
        top = self.bounds.pop(int(np.argmax(self.bounds)))
        self.bounds += [bound for bound in top - self.rng.uniform(0.3, 2, 2) if bound > 0]
        self.nodes += 1


@pytest.mark.parametrize("seed", range(3))
def test_the_time_estimate_is_of_the_right_size_for_a_known_tree(seed):
    tree, estimator, estimates = KnownTree(seed), TimeEstimator(), []
    while tree.bounds:
        estimates.append(estimator.seconds_left(tree, tree.nodes))
        tree.step()
    assert estimates[0] is None
    for now in (tree.nodes // 10, tree.nodes // 3, 3 * tree.nodes // 4):
        assert 1 / 3 < estimates[now] / (tree.nodes - now) < 3


def test_a_log_gets_a_line_now_and_then_with_the_time_left(capsys):
    watcher = Watcher(None)
    for tenths in range(36_000):
        watcher(ql.Progress(tenths / 10, 100, 101, tenths, "semidefinite", 11_000))
    lines = capsys.readouterr().err.splitlines()
    assert 20 < len(lines) < 50
    assert lines[0] == "   5.0 s  best 100  bound 101  gap 1%  nodes 50  semidefinite  about 3 h left"
    assert len(watcher.history) == 1


def test_a_plot_keeps_its_title_as_text_and_needs_no_solution(tmp_path):
    history = [ql.Progress(0.1, None, None, 0, "starting"), ql.Progress(2, None, 5, 1, "done")]
    plot_progress(history, r"$\nonsense{$ <b>.lp", tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_sigterm_leaves_the_result_and_all_files_and_check_reads_them(tmp_path):
    hard_problem(300).write(file := tmp_path / "p.qplib")
    saved, proof, plot = (tmp_path / name for name in ("saved", "proof.gz", "plot.svg"))
    command = [
        *COMMAND,
        "solve",
        file,
        "--checkpoint",
        saved,
        "--certificate",
        proof,
        "--plot",
        plot,
        "--json",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        wait_for(lambda: saved.exists() and b'"bound"' in saved.read_bytes())
        process.send_signal(signal.SIGTERM)
        result = json.loads(process.stdout.read())
    assert (process.returncode, result["status"]) == (143, "interrupted")
    assert "<svg" in plot.read_text()
    checked = cli_json("check", file, proof)
    assert (checked["objective"], checked["bound"], checked["optimal"]) == (
        result["objective"],
        result["bound"],
        False,
    )
    assert "another problem" in cli("check", EXAMPLE, proof, code=2).stderr


@pytest.mark.sweep(every=3)
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([EXAMPLE, "--checkpoint", "saved"], "--checkpoint takes one problem"),
        (["--certificate", "proof", "--solutions", "2"], "--certificate is for one solution"),
        (["--plot", "plot.txt"], "must end in .png"),
        (["--save", "same", "--checkpoint", "same"], "a file each"),
    ],
)
def test_flags_that_do_not_fit_are_refused_before_any_work(arguments, cause, tmp_path):
    assert cause in cli("solve", EXAMPLE, *arguments, code=2, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())
