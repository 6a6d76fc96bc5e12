"""All of a file is used, harmless, or named in a message."""

import io
import json

import numpy as np
import pytest
import scipy.io

import quadlin as ql
from tests.formats.samples import (
    BIQBIN,
    BQPJSON,
    DOCUMENTS,
    MATRIX,
    OBJECTIVE,
    QPLIB,
    SAMPLES,
    read,
    saved,
    workbook,
)
from tests.formats.test_models import lp, mps
from tests.helpers import all_values, assert_same, optimum, points

LINEAR, SQUARE = [1, -2, 4], np.array(MATRIX)
TERMS = "0 0 3\n0 1 -2\n1 1 -4\n1 2 5\n"
CONTAINERS = {
    "p.npz": lambda arrays: saved(np.savez, **arrays),
    "p.mat": lambda arrays: saved(scipy.io.savemat, arrays),
    "p.json": json.dumps,
}


@pytest.mark.parametrize("stray", ["7", "2 1 7", "7 words here", "+ 7 a", "x1 7"])
@pytest.mark.parametrize("name", SAMPLES)
def test_no_line_with_a_number_is_passed_over(name, stray, tmp_path, caplog):
    """Wherever it is put in, it changes the problem or gets a message."""
    clean, lines = read(tmp_path, name, SAMPLES[name]), SAMPLES[name].splitlines()
    usual = len(caplog.records)
    for place in range(len(lines) + 1):
        caplog.clear()
        try:
            problem = read(tmp_path, name, "\n".join([*lines[:place], stray, *lines[place:], ""]))
        except ql.InputError:
            continue
        is_same = np.array_equal(all_values(problem), all_values(clean), equal_nan=True)
        is_its_name = (name, place) == ("knapsack.txt", 0)
        assert len(caplog.records) > usual or not is_same or is_its_name, place


@pytest.mark.parametrize("name", CONTAINERS)
def test_linear_terms_and_an_offset_beside_a_matrix_count(name, tmp_path, caplog):
    for arrays, c, offset in (
        ({"Q": MATRIX, "b": LINEAR}, LINEAR, 0),
        ({"offset": 2.5, "qubo": MATRIX, "n": 3}, None, 2.5),
        ({"Q": MATRIX, "linear": LINEAR, "c": 7}, LINEAR, 7),
    ):
        assert_same(read(tmp_path, name, CONTAINERS[name](arrays)), ql.Problem(MATRIX, c, "min", offset))
    ising = read(tmp_path, name, CONTAINERS[name]({"h": LINEAR, "J": MATRIX}))
    assert_same(ising, ql.from_ising(LINEAR, MATRIX))
    rows = CONTAINERS[name]({"Q": MATRIX, "A": MATRIX, "b": LINEAR})  # here b is a right side
    with pytest.raises(ql.InputError, match=r"--instance: 1 for 'Q'.*left out"):
        read(tmp_path, name, rows)
    assert_same(read(tmp_path, name, rows, instance=1), OBJECTIVE)
    assert "left out: 'A', 'b'" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "options", "told"),
    [
        ("p.xlsx", workbook(Q=MATRIX, offset=[[5]]), {"instance": 1}, "left out: 'offset'"),
        ("p.mat", saved(scipy.io.savemat, {"Q": MATRIX, "sense": "max"}), {}, "left out: 'sense'"),
        ("p.npy", saved(np.save, MATRIX) + saved(np.save, LINEAR), {}, "the rest is left out"),
        ("p.npz", saved(np.savez, **np.load(io.BytesIO(DOCUMENTS["q.npz"])), b=LINEAR), {}, "left out: 'b'"),
        ("p.bqm", DOCUMENTS["m.bqm"] * 2, {}, "the rest is left out"),
        (
            "p.json",
            json.dumps(BQPJSON | {"constraints": [1], "version": "1"}),
            {},
            "left out: 'constraints'\n",
        ),
        ("p.json", json.dumps({"qubo": BIQBIN["qubo"] | {"scale": 2}}), {}, "left out: 'scale'"),
        ("p.csv", "i,j,value,h\n0,0,3,1\n0,1,-2,\n1,1,-4,\n1,2,5,\n2,2,0,\n", {}, "left out: 'h'"),
        ("p.csv", "a,b,1O\na,a,3\na,b,-2\nb,b,-4\nb,c,5\n", {}, "line 1 is taken for a header"),
        ("p.csv", ",a,b,c,note\na,3,-2,0,x\nb,0,-4,5,\nc,0,0,0,y\n", {}, "left out: 'note'"),
        ("p.sparse", "Run 17\n" + SAMPLES["p.sparse"], {}, "line 1 is taken for a title"),
        ("p.lp", "My model\n" + SAMPLES["p.lp"], {}, "line 1 is taken for a title"),
        ("p.lp", SAMPLES["p.lp"].replace(" a b c", " a b c a"), {}, "'a' is declared 2 times"),
        ("p.opb", SAMPLES["p.opb"].replace("= 3", "= 2"), {}, "promises 2 variables, but the file has 3"),
        ("p.txt", TERMS, {}, "taken for bits, 0 or 1. For spins, pass --spin"),
        ("p.txt", f"# The QUBO of an Ising model\n{TERMS}", {}, "speaks of spins, but"),
        ("p.qubo", "c spin glass\n" + SAMPLES["p.qubo"], {}, "speaks of spins, but"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_left_out_or_guessed_is_named(name, content, options, told, tmp_path, caplog):
    assert_same(read(tmp_path, name, content, **options), OBJECTIVE)
    assert told in caplog.text


@pytest.mark.parametrize("name", [*SAMPLES, *sorted(DOCUMENTS.keys() - {"q.mat", "terms.mat"})])
def test_a_clean_file_gets_no_notice(name, tmp_path, caplog):
    read(tmp_path, name, DOCUMENTS.get(name) or SAMPLES[name])
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.txt", "3\n3 -2 0\n0 -4 5\n0 0 0\n"),
        ("p.csv", "3,3\n3,-2,0\n0,-4,5\n0,0,0\n"),
        ("p.txt", "{(0, 0): 3, (0, 1): -2.0, (1, 1): -4, (1, 2): 5}"),
        (
            "p.txt",
            "My QUBO\nQ = {('a', 'a'): np.float64(3), ('a', 'b'): -2,\n"
            " # more\n ('b',): -4, ('b', 'c'): 5}\n",
        ),
        (
            "p.txt",
            "(defaultdict(<class 'int'>, {(0, 0): 3, (0, 1): -2, (1, 1): -4, (1, 2): 5, (): 1}), -1.0)",
        ),
        ("p.json", '{"Q": {"(0, 0)": 3, "0,1": -2, "(1, 1)": -4, "(1, 2)": 5}, "sense": "minimize"}'),
        ("p.json", '{"linear": {"a": 3, "b": -4}, "quadratic": {"a,b": -2, "(b, c)": 5}}'),
        ("p.json", json.dumps({"name": "costs", "Q": MATRIX, "optimum": -4, "metadata": {"by": 1, "on": 2}})),
        ("p.json", "[[0, 1, 2], [0, 0, 3], [1, 1, -4], [1, 2, 5], [0, 1, -4]]"),
        ("p.json", '{"(0, 0)": 3, "(0, 1)": -2, "(1, 1)": -4, "(1, 2)": 5}'),
        ("p.csv", "item,other,gain,comment\np,p,3,cheap\np,q,-2,\nq,q,-4,late\nq,r,5,\n"),
        ("p.csv", "comment,gain,other,item\ncheap,3,p,p\nx,-2,p,q\nlate,-4,q,q\ny,5,q,r\n"),
        ("p.csv", "a,b,c,\n3,-2,0,a\n0,-4,5,b\n0,0,0,c\n"),
    ],
)
def test_ordinary_files_are_read(name, text, tmp_path):
    assert_same(read(tmp_path, name, text), OBJECTIVE)


@pytest.mark.parametrize(
    ("name", "text", "best"),
    [
        ("p.opb", "min: -1e+06 x1 -2.5e+01 x2 ;\n+1 x1 +1 x2 <= 1 ;", -1e6),
        ("p.opb", "- 1 x1 - 1 x2\n+ 1 x3 >= 1;\n+1 x1 >= 1;", None),
        ("p.lp", lp(rows="0.1 a + 0.2 b + 25000000 = 25000000.3"), 3),
        ("p.lp", lp(rows="0.1 b + 0.2 b - 0.3 b <= 0"), 3),
        ("p.lp", lp("1e17 a + a - 1e17 a"), 1),
        ("p.lp", lp(rows="a <= 1\nLazy Constraints 2\n a + b <= 1"), 2),
        ("p.lp", lp(rows="1 >= a + b\n a >= 1"), 1),
        ("p.lp", lp(rows="c: -1 <= - a - b\n d: - a + b <= 0"), 1),
        ("p.lp", lp("a + k + m", bounds="k <= 2\n m <= 3", names="a\n Generals\n k\n Generals\n m"), 6),
        ("p.mps", "objsense\n max\n" + mps().lower(), 2),
        ("p.mps", mps("OBJSENSE MAX\n", "LAZYCONS 3\n L r"), 2),
        ("p.mps", mps(rest="RHS\n R r 25000001.1\nRANGES\n R r 25000000.1\n"), 1),
        ("p.csv", "# sense: max\ni,j,value\n01,01,5\n1,1,-7\n", 5),
    ],
    ids=range(13),
)
def test_files_that_invite_a_misreading(name, text, best, tmp_path):
    assert ql.solve(read(tmp_path, name, text, sense=None)).objective == best


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("p.opb", "min: 1 x1^2 ;", "no powers"),
        ("p.opb", "min: 1 x1**2 ;", "expected an integer"),
        ("p.opb", "min: 1e6 x1 ;", "expected an integer, found '1e6'"),
        ("p.lp", lp(rows="1 >= a + b\n - a + b >= 0"), "lines 4 to 5 could be two constraints"),
        ("p.lp", "\\ LP format - for model browsing.\n" + lp(names="a b a"), "'a' is declared 2 times"),
        ("p.mps", mps("OBJSENSE\n"), "expected MAX or MIN"),
        ("p.qplib", QPLIB.replace("2 -4\n0\n1e30", "1 -4\n0\n1e30"), "the index 1 has two values"),
        ("p.csv", "i;j;value\na;a;1.500\nb;b;-250\n", "'1.500' could be 1.5 or 1500"),
        ("p.txt", "{(0, 1): 1, (0, 1): 2}", "stands twice"),
        ("p.txt", "{(0, 1): open('f')}", "expected a dict"),
        ("p.json", '{"Q": [[1]], "Q": [[2]]}', "'Q' stands twice"),
        ("p.json", '{"Q": [[1, 0], [0, 1]], "constraints": [{"a": [1, 1]}]}', "choose one with --instance"),
        ("p.lp", "\0" * 99, "neither text nor"),
    ],
    ids=range(13),
)
def test_two_readings_or_none_are_refused(name, text, cause, tmp_path):
    with pytest.raises(ql.InputError, match=cause):
        read(tmp_path, name, text)


@pytest.mark.parametrize(
    ("name", "text", "best", "told"),
    [
        ("p.lp", lp(rows="r: : a + b <= 1"), 2, "line 4 has a ':' without a label"),
        ("p.lp", lp(rows=": a + b <= 1"), 2, "line 4 has a ':' without a label"),
        (
            "p.mps",
            mps(rows=" L r\n G s", columns=" a s 1\n", rest="RHS\n R r 1 s 1\n"),
            1,
            "line 11 has more entries",
        ),
        ("p.opb", "min: -2*x1\n-1 * x2 ;", -3, "line 2 has a '*'"),
    ],
    ids=range(4),
)
def test_a_likely_slip_is_read_as_written_with_a_notice(name, text, best, told, tmp_path, caplog):
    assert ql.solve(read(tmp_path, name, text, sense=None)).objective == best
    assert told in caplog.text


def test_numbers_that_may_not_be_what_they_seem_get_a_notice(tmp_path, caplog):
    read(tmp_path, "p.json", '{"J": [[0, 1, 2], [1, 2, -3], [0, 2, 1]], "h": [0, 0, 1]}')
    assert "for a list of terms, pass --format terms" in caplog.text
    assert read(tmp_path, "p.csv", "1.125;2\n0;1\n").c[0] == 1.125
    assert "could be 1.125 or 1125" in caplog.text
    read(tmp_path, "p.lp", lp(f"{2**60} a + {2**60 + 1} b"))
    assert f"{2**60 + 1} and any others" in caplog.text


SPINS = {
    "p.txt": TERMS,
    "counted.txt": "Ising spin glass\n3 4\n1 1 3\n1 2 -2\n2 2 -4\n2 3 5\n",
    "p.csv": SAMPLES["matrix.csv"],
    "p.npy": DOCUMENTS["q.npy"],
    "p.xlsx": DOCUMENTS["terms.xlsx"],
    "p.qubo": SAMPLES["p.qubo"],
    "dict.txt": "{(0, 0): 3, (0, 1): -2.0, (1, 1): -4, (1, 2): 5}",
}


@pytest.mark.parametrize("name", SPINS)
def test_on_spins_the_diagonal_holds_the_fields(name, tmp_path):
    problem, spins = read(tmp_path, name, SPINS[name], spin=True), 2 * points(3) - 1
    energies = ((spins @ np.triu(SQUARE, 1)) * spins).sum(axis=1) + spins @ SQUARE.diagonal()
    assert (problem.spin, all_values(problem).tolist()) == (True, energies.tolist())


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("p.txt", f"An Ising model\n{TERMS}"),
        ("p.txt", f"# i j J_ij\n{TERMS}"),
        ("p.coo", f"# couplings of a spin glass\n{TERMS}"),
        ("p.csv", "i,j,J\n" + TERMS.replace(" ", ",")),
        ("p.csv", "spin1,spin2,value\n" + TERMS.replace(" ", ",")),
        ("p.csv", "J,a,b,c\na,3,-2,0\nb,0,-4,5\nc,0,0,0\n"),
        ("p.npz", saved(np.savez, J=MATRIX)),
        ("p.xlsx", workbook(Ising=MATRIX)),
    ],
    ids=range(8),
)
def test_a_word_of_spins_is_asked_about(name, content, tmp_path):
    with pytest.raises(ql.InputError, match=r"speaks of spins; pass --spin .* or --no-spin"):
        read(tmp_path, name, content)
    assert_same(read(tmp_path, name, content, spin=False), OBJECTIVE)
    assert optimum(read(tmp_path, name, content, spin=True)) == -10


@pytest.mark.parametrize("name", ["p.lp", "p.rud", "p.coo", "m.bqm"])
def test_spin_does_not_overturn_what_a_file_states(name, tmp_path):
    with pytest.raises(ql.InputError, match="--spin"):
        read(tmp_path, name, DOCUMENTS.get(name) or SAMPLES[name], spin=True)


def test_our_notes_survive_an_edit(tmp_path, caplog):
    def edited(problem, name, old, new, **options):
        problem.write(tmp_path / name, **options)
        text = (tmp_path / name).read_text()
        assert old in text
        return read(tmp_path, name, text.replace(old, new), sense=None)

    cities = ql.Problem(np.zeros((3, 3)), [0, 5, -1], "max", 2, names=["New York", "Sao Paulo", "Le Havre"])
    moved = edited(cities, "p.lp", "+ 0 v0 ", "")
    assert ql.solve(moved).sample == {"New York": 0, "Sao Paulo": 1, "Le Havre": 0}
    assert set(edited(cities, "p.lp", "v0", "york").names) == {"york", "Sao Paulo", "Le Havre"}
    assert "left out: 'New York'" in caplog.text
    assert optimum(edited(cities, "p.mps", "obj       -2", "obj       -3", portable=True)) == 8
    text = lp("0.1 a + 0.7 k", bounds="-3 <= k <= 4", names="a\nGenerals\n k")
    model = read(tmp_path, "model.lp", text, sense=None)
    result = ql.solve(edited(model, "p.lp", " obj:\n", " obj:\n  + 0.25 k.bit0\n"))
    assert (result.sample, result.objective) == ({"a": 1, "k": 4}, pytest.approx(3.15))
