import errno
import json
import os
import re
import select
import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.cli.options import spread
from quadlin.search.proof_log import ProofLog
from tests.helpers import (
    COMMAND,
    EXAMPLE,
    HANG,
    INSTANCES,
    cli,
    cli_json,
    hard_problem,
    needs_instances,
    optimum,
)

BEST = optimum(ql.read(EXAMPLE))


def test_help_imports_neither_a_solver_nor_scipy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "quadlin", "--help"], capture_output=True, text=True
    )
    assert "compare" in done.stdout
    assert not re.search(r"\| +(highspy|numba|scipy|numpy|gurobipy|pyscipopt)\b", done.stderr)


@needs_instances
def test_a_named_formulation_prints_the_published_value():
    done = cli("solve", INSTANCES / "beasley/bqp50-1.sparse", "-f", "ORGW-g-d", "--weights", "tight")
    assert re.search(r"\(biqmac, min\).*status +optimal\nobjective +-2098\n", done.stdout, re.S)


def test_json_stays_clean_when_the_solver_prints():
    done = cli("solve", EXAMPLE, "-f", "GW", "--option", "output_flag=true", "--json")
    assert "HiGHS" in done.stderr
    assert json.loads(done.stdout)["objective"] == BEST


@pytest.mark.slow
@pytest.mark.parametrize(("word", "talks"), [("False", False), ("True", True)])
def test_a_switch_reaches_the_solver_as_it_is_meant(word, talks):
    assert ("HiGHS" in cli("solve", EXAMPLE, "-f", "GW", "--option", f"output_flag={word}").stderr) == talks


def test_standard_input_and_a_saved_solution(tmp_path):
    saved = tmp_path / "best.json"
    assert cli_json("solve", "-", "--save", saved, input=EXAMPLE.read_text())["format"] == "lp"
    assert cli_json("solve", EXAMPLE, "-f", "GW", "--initial", saved, "--time-limit", 0)["objective"] == BEST


def test_convert_and_linearize_write_files(tmp_path):
    cli("convert", EXAMPLE, tmp_path / "p.qplib")
    assert optimum(ql.read(tmp_path / "p.qplib")) == BEST
    sizes = cli_json("linearize", EXAMPLE, "-f", "DW", "--cuts", "-o", tmp_path / "m.mps")
    assert ql.read(tmp_path / "m.mps").A.shape == (sizes["rows"], sizes["columns"])


@pytest.mark.slow
def test_bound_lists_lp_and_semidefinite_bounds(tmp_path):
    problem = hard_problem(15)
    problem.write(tmp_path / "p.qplib")
    rows = cli_json("bound", tmp_path / "p.qplib", "-f", "GW", "DW", "--semidefinite")["bounds"]
    assert [row["formulation"] for row in rows] == ["semidefinite", "GW", "DW"]
    assert optimum(problem) <= rows[0]["bound"] < rows[1]["bound"] <= rows[2]["bound"]
    assert "ORPK" in cli("bound", EXAMPLE).stdout


@pytest.mark.slow
def test_the_semidefinite_bound_takes_rows_and_may_refute_them(tmp_path):
    problem = ql.read(EXAMPLE)
    (row,) = cli_json("bound", EXAMPLE, "-f", "semidefinite")["bounds"]
    assert optimum(problem) <= row["bound"] < optimum(problem.replace(constraints=[]))
    rows = LinearConstraint(np.full(problem.n, 2), 3, 3)
    problem.replace(constraints=rows).write(tmp_path / "odd.lp")
    (row,) = cli_json("bound", tmp_path / "odd.lp", "-f", "semidefinite")["bounds"]
    assert (row["status"], row["bound"]) == ("infeasible", None)


def test_formulations_shows_the_catalog_and_one_model():
    assert [entry["name"] for entry in cli_json("formulations")] == ql.formulations()
    assert (
        "y_ij + y_ji <= 2 x_i"
        in cli("formulations", "pk", env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout
    )


def test_lists_of_values_are_spread():
    words = ["compare", "-f", "GW,PK", "GW(*,γ)", "a.lp", "-w", "unit", "dual", "-o", "out"]
    assert " ".join(spread(words)) == "compare -f GW -f PK -f GW(*,γ) a.lp -w unit -w dual -o out"


@pytest.mark.sweep(every=3)
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "missing.lp"], "missing.lp: cannot read it"),
        (["solve", EXAMPLE, "-f", "ORGW-gd"], "nearest are ORGW-g-d"),
        (["solve", EXAMPLE, "--save", "no/folder/x.json"], "no such folder"),
        (["solve", EXAMPLE, "--checkpoint", "n" * 300], "cannot write it"),
        (["convert", EXAMPLE, EXAMPLE], "that is the input file"),
        (["report", "nowhere"], "no study here"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(arguments, cause):
    done = cli(*arguments, code=2)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert cause in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_gives_the_result(tmp_path):
    hard_problem(300).write(tmp_path / "p.npz")
    ours, theirs = os.openpty()
    command, environment = (
        [*COMMAND, "solve", tmp_path / "p.npz", "--json"],
        os.environ | {"TERM": "xterm"},
    )
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        shown = b""
        while not re.search(rb"best \d+ +bound \d+ +gap [\d.]+", shown):
            assert select.select([ours], [], [], HANG)[0]
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.stdout.read())
    os.close(ours)
    os.close(theirs)
    assert (process.returncode, result["status"]) == (130, "interrupted")
    assert result["objective"] < result["bound"]


def test_several_files_are_solved_past_a_bad_one(tmp_path):
    for name in ("b.lp", "a.lp", "x[1].lp"):
        (tmp_path / name).write_text(EXAMPLE.read_text())
    (tmp_path / "ab.lp").write_text("nonsense")
    (tmp_path / "a folder.lp").mkdir()
    done = cli("solve", "[ab]*.lp", "x[1].lp", "none*.lp", "--json", code=2, cwd=tmp_path)
    documents = list(map(json.loads, done.stdout.splitlines()))
    assert [(found["file"], found["objective"]) for found in documents] == [
        ("a.lp", BEST),
        ("b.lp", BEST),
        ("x[1].lp", BEST),
    ]
    assert [line.split(":")[1] for line in done.stderr.splitlines()] == [" ab.lp", " none*.lp"]
    table = cli("solve", "a*.lp", "b.lp", code=2, cwd=tmp_path).stdout
    assert [line.split()[:4] for line in table.splitlines()] == [
        ["file", "status", "sense", "objective"],
        ["a.lp", "optimal", "max", "43"],
        ["ab.lp", "error"],
        ["b.lp", "optimal", "max", "43"],
    ]
    assert "--save takes one problem" in cli("solve", "?.lp", "--save", "x.json", code=2, cwd=tmp_path).stderr


def test_notices_of_readers_and_writers_go_to_standard_error(tmp_path):
    (tmp_path / "p.coo").write_text("0 0 1\n")
    done = cli("convert", tmp_path / "p.coo", tmp_path / "p.mps", "--sense", "max")
    assert ("read as bits" in done.stderr, "--portable" in done.stderr) == (True, True)
    cli("linearize", EXAMPLE, "-o", tmp_path / "m.mps", "--portable")
    assert "OBJSENSE" not in (tmp_path / "m.mps").read_text()


@pytest.mark.sweep(every=3)
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("rest", "causes"),
    [
        (">&-", ["cannot write the output"]),
        ("--json > /dev/full", ["cannot write the output"]),
        ("> /dev/full 2>&-", []),
        ("--certificate full --plot plot.svg", ["full: cannot write it"]),
        ("--certificate full > /dev/full", ["full: cannot write it", "cannot write the output"]),
    ],
)
def test_the_solution_is_saved_whatever_becomes_of_the_other_outputs(rest, causes, tmp_path):
    (tmp_path / "full").symlink_to("/dev/full")
    line = f"{shlex.join([*COMMAND, 'solve', str(EXAMPLE), '--save', 'best.json'])} {rest}"
    done = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True)
    messages = [
        line for line in done.stderr.splitlines() if "compiling" not in line and " s  best " not in line
    ]
    assert (done.returncode, len(messages)) == (2, len(causes)), done.stderr
    assert all(cause in message for cause, message in zip(causes, messages, strict=True))
    assert ql.read(EXAMPLE).evaluate(ql.read_solution(tmp_path / "best.json")) == BEST
    assert "--plot" not in rest or ("optimal" in done.stdout and (tmp_path / "plot.svg").exists())


def test_a_certificate_that_fills_the_disk_midway_leaves_the_solution(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(ProofLog, "add", full)
    with pytest.raises(ql.InputError, match="No space left") as failure:
        ql.solve(problem := hard_problem(40), certificate=tmp_path / "proof")
    result = failure.value.result
    assert result.objective == problem.evaluate(result.x) > 0
    assert result.bound >= ql.solve(problem).objective


def test_spin_reaches_the_reader(tmp_path):
    (tmp_path / "p.csv").write_text("i,j,J\n0,1,2\n1,2,-3\n0,2,1\n")
    assert "--no-spin" in cli("solve", tmp_path / "p.csv", "--sense", "min", code=2).stderr
    for flag, best in (("--spin", -6), ("--no-spin", -3)):
        assert cli_json("solve", tmp_path / "p.csv", "--sense", "min", flag)["objective"] == best
    (run,) = ql.compare([tmp_path / "p.csv"], tmp_path, "GW", sense="min", spin=True, time_limit=HANG)
    assert run.objective == -6
