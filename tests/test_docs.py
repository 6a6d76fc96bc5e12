import inspect
import re

import quadlin as ql
from quadlin.interop.dimod import QuadlinSampler
from quadlin.interop.pyomo import linearize_objective
from quadlin.interop.pyomo_solver import PyomoSolver
from quadlin.linearization.catalog import CATALOG, paper_name
from tests.helpers import ROOT, cli

PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]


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


def test_the_readme_shows_real_output(capsys):
    readme = PAGES[0].read_text(encoding="utf-8")
    printed = cli("solve", "examples/projects.lp", cwd=ROOT).stdout
    assert all(line in readme for line in printed.splitlines() if not line.startswith("time"))
    exec(re.search(r"```python\n(.*?)```", readme, re.S)[1], {})
    assert all(f"# {line}" in readme for line in capsys.readouterr().out.strip().split("\n"))


def test_the_guide_shows_real_output(capsys):
    guide, names = (ROOT / "docs" / "guide.md").read_text(encoding="utf-8"), {}
    blocks = re.findall(r"```python\n(.*?)```\n\n```\n(.*?)```", guide, re.S)
    assert len(blocks) == guide.count("```python") > 0
    for code, shown in blocks:
        exec(code, names)
        assert capsys.readouterr().out == shown


def test_every_link_leads_somewhere_and_every_export_is_documented():
    texts = {page: page.read_text(encoding="utf-8") for page in PAGES}
    for page, text in texts.items():
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert [name for name in ql.__all__ if name not in "".join(texts.values())] == []


def test_every_public_function_documents_its_parameters_result_and_errors():
    functions = [getattr(ql, name) for name in ql.__all__ if inspect.isfunction(getattr(ql, name))]
    functions += [ql.Problem, ql.Formulation, ql.Result.save, linearize_objective, QuadlinSampler.sample]
    functions += [QuadlinSampler.sample_dqm, QuadlinSampler.sample_poly, PyomoSolver.solve, ql.Problem.sample]
    functions += [getattr(ql.Problem, name) for name in ("evaluate", "is_feasible", "replace", "write")]
    functions += [getattr(ql.LinearModel, name) for name in ("lift", "project", "write")]
    for function in functions:
        text, signature = inspect.getdoc(function), inspect.signature(function)
        described = " ".join(re.findall(r"^    ([\w*, ]+):", text, re.M))
        assert signature.parameters.keys() - {"self"} <= set(re.findall(r"\w+", described)), function
        assert "Raises:" in text, function
        assert ("Returns:" in text) == (signature.return_annotation is not None), function
