import inspect
import json
import re
import shlex
import shutil
import subprocess
import tomllib

import pytest

import quadlin as ql
from quadlin.interop.dimod import QuadlinSampler
from quadlin.interop.pyomo import linearize_objective
from quadlin.interop.pyomo_solver import PyomoSolver
from quadlin.linearization.catalog import CATALOG, paper_name
from tests.helpers import COMMAND, HANG, ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block in a language, and the output that may follow it.
BLOCK = re.compile(r"^```(python|sh|json)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.S | re.M)


def catalog_table():
    lines = ["| Name | In the paper | Rows | y ≥ 0 | y ≤ 1 | y binary |", "|---|---|---|---|---|---|"]
    for name, entry in CATALOG.items():
        subsets = [
            getattr(entry, field, "none").replace("none", "")
            for field in ("nonnegative", "at_most_one", "binary")
        ]
        cells = [f"`{name}`", (paper_name(entry) or "").replace("*", r"\*"), entry.rows, *subsets]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def test_the_docs_show_the_real_catalog():
    assert catalog_table() in (ROOT / "docs" / "formulations.md").read_text(encoding="utf-8")


def test_the_readme_shows_the_commands_that_ci_runs_and_their_output():
    readme, script = PAGES[0].read_text("utf-8"), (ROOT / ".ci" / "run").read_text("utf-8")
    printed = cli("solve", "examples/projects.lp", cwd=ROOT).stdout
    assert all(line in readme for line in printed.splitlines() if not line.startswith("time"))
    testing = re.search(r"^.*/pytest -n 2$", readme, re.M)[0]
    assert testing.replace(" && ", "\n").replace("install", "install -q") in script


def blocks(page, language):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [
        (code, shown) for kind, code, shown in found if kind == language and "python3 -m venv" not in code
    ]


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if blocks(p, language)], ids=lambda page: page.name
    )


@pages_with("python")
def test_the_python_blocks_print_what_is_shown(page, in_a_clone, capsys):
    names = {}
    for code, shown in blocks(page, "python"):
        exec(code, names)
        assert capsys.readouterr().out == shown


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="the blocks are for bash")
@pages_with("sh")
def test_the_shell_blocks_run(page, in_a_clone):
    script = f'quadlin() {{ {shlex.join(COMMAND)} "$@"; }}\n' + "".join(
        code for code, _ in blocks(page, "sh")
    )
    done = subprocess.run(["bash", "-e", "-c", script], capture_output=True, text=True, timeout=HANG)
    assert done.returncode == 0, done.stderr


@pages_with("json")
def test_the_json_blocks_are_problems(page, tmp_path):
    for code, _ in blocks(page, "json"):
        (tmp_path / "p.json").write_text(code)
        assert ql.read(tmp_path / "p.json").offset == json.loads(code)["offset"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_every_source_file_that_is_named_exists(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    for name in re.findall(r"`([\w/]+\.py)`", text) + re.findall(r"-m (\w+\.[\w.]+)", text):
        path = name if name.endswith(".py") else f"{name.replace('.', '/')}.py"
        assert any((root / path).exists() for root in (ROOT, ROOT / "src", ROOT / "src" / "quadlin")), name


def test_every_export_is_named_as_code_in_the_reference():
    """A word such as "read" or "check" in a sentence does not count."""
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    named = re.findall(r"\bql\.(\w+)", reference) + re.findall(r"`([A-Z]\w+)`", reference)
    assert set(ql.__all__) - set(named) == set()


def test_the_architecture_shows_the_real_layers():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
    diagram = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("```\n")[1]
    assert [line.split("  ")[0] for line in diagram.splitlines()] == settings["contracts"][0]["layers"][1:]


def test_every_public_function_documents_its_parameters_result_and_errors():
    functions = [getattr(ql, name) for name in ql.__all__ if inspect.isfunction(getattr(ql, name))]
    functions += [ql.Problem, ql.Formulation, ql.Result.save, linearize_objective, QuadlinSampler.sample]
    functions += [QuadlinSampler.sample_dqm, QuadlinSampler.sample_poly, PyomoSolver.solve, ql.Problem.sample]
    functions += [ql.MixedProblem, ql.MixedProblem.sample]
    for kind in (ql.Problem, ql.MixedProblem):
        functions += [getattr(kind, name) for name in ("evaluate", "is_feasible", "replace", "write")]
    functions += [getattr(ql.LinearModel, name) for name in ("lift", "project", "write")]
    for function in functions:
        text, signature = inspect.getdoc(function), inspect.signature(function)
        described = " ".join(re.findall(r"^    ([\w*, ]+):", text, re.M))
        assert signature.parameters.keys() - {"self"} <= set(re.findall(r"\w+", described)), function
        assert "Raises:" in text, function
        assert ("Returns:" in text) == (signature.return_annotation is not None), function
