"""Tables as people save them, and comments that say something of the problem."""

import io
import re
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pytest

import quadlin as ql
from tests.formats.samples import DOCUMENTS, GRAPHS, OBJECTIVE, SAMPLES, read
from tests.helpers import all_values, assert_same

Q = np.array([[-3, 4, 0, 1, 0], [0, -2.5, 5, 0, 0], [1, 0, 1, 0, 2], [0, 0, 0, -1, 7], [0, 3, 0, 0, 2]])


def frames(n, labels):
    matrix = pd.DataFrame(Q[:n, :n], labels and labels[:n], labels and labels[:n])
    terms = matrix.stack().reset_index()
    named = terms.set_axis(["i", "j", "value"], axis=1)
    return {
        "matrix": matrix,
        "stacked and reset": terms,
        "named": named,
        "unnamed": terms.set_axis(range(3), axis=1),
        "other names": terms.set_axis(["first", "second", "amount"], axis=1),
    }


@pytest.mark.parametrize("labels", [None, list("abcde")])
@pytest.mark.parametrize("n", [3, 4, 5])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_whatever_pandas_saves(tmp_path, labels, n, separator):
    clean, kinds = ql.Problem(Q[:n, :n], sense="min"), frames(n, labels)
    for header in (True, False):
        texts = [
            frame.to_csv(sep=separator, index=index, header=header)
            for frame in kinds.values()
            for index in (0, 1)
        ]
        texts.append(kinds["matrix"].stack().to_csv(sep=separator, header=header))
        texts.append(kinds["matrix"].stack().rename("q").to_csv(sep=separator, header=header))
        for text in texts:
            assert_same(read(tmp_path, "q.csv", text), clean)


@pytest.mark.parametrize(
    "text",
    [
        "3,,-2,0\n0,,-4,5\n0,,0,0\n",
        "a,b,Unnamed: 2,c\n3,-2,,0\n0,-4,,5\n0,0,,0\n",
        "id,note,i,j,,value,unit\n7,x,0,0,,3,kg\n8,,0,1,,-2\n9,,1,1,,-4,\n1,y,1,2,,5,kg\n",
        "0.0,0.0,3.0\n0.0,1.0,-2.0\n1.0,1,-4.0\n1.0,2.0,5.0\n",
        "Costs\nin euros\n\n# a comment\nu;v;q\n;;\na;a;3\n# another\na;b;-2\nb;b;-4\nb;c;5\n",
        "p,q,r\n3,-2,0\n0,-4,5\n0,0,0\n",
        "i,j,q\n0e+00,0,3\n0,1.0e+00,-2\n1,1,-4\n1,2,5\n",
        "u,v,q\né,é,3\né,b,-2\nb,b,-4\né,c,0\nb,c,5\n".encode() + b"# \xe9\n",
        "name,A,B,C\na,3,-2,0\nb,0,-4,5\nc,0,0,0\n",
    ],
)
def test_clutter_changes_nothing(tmp_path, text):
    assert_same(read(tmp_path, "q.csv", text), OBJECTIVE)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ('"1,500.25","-2,000"', [1500.25, -2000]),
        ("1.500,25;2.000", [1500.25, 2000]),
        ("1.500,25;2,125", [1500.25, 2.125]),
        ("1.234.567;1 500,5", [1234567, 1500.5]),
        ("1'500.5\t1\u202f000", [1500.5, 1000]),
    ],
)
def test_thousands_separators_with_one_reading(tmp_path, cells, values):
    separator = next(mark for mark in "\t;," if mark in cells)
    problem = read(tmp_path, "q.csv", f"{cells}\n0{separator}0\n")
    assert [problem.c[0], problem.Q[0, 1]] == values


def test_labels_that_differ_in_normal_form_or_in_case(tmp_path, caplog):
    split = unicodedata.normalize("NFD", "é")
    for text in (f"u,v,q\n{split},{split},1\né,b,2\n", f",b,é\n{split},2,1\nb,0,0\n"):
        problem = read(tmp_path, "q.csv", text)
        assert (all_values(problem).tolist(), caplog.text) == ([0, 1, 0, 3], "")
    assert read(tmp_path, "q.csv", "u,v,q\na,a,1\nA,b,2\n").names == ("a", "A", "b")
    assert "'a' and 'A' differ only in case" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('"1,500",2\n0,1\n', "decimal mark or a thousands separator"),
        ("1,500.25;1,5\n0;2,000\n", "decimal mark or a thousands separator"),
        ("0,1,2\n0,0,1\n0,1,2\n1,1,3\n", "--format terms or --format matrix"),
        ("0 0 1.000000\n0 1 2.000000\n1 1 3.000000\n", "--format terms or --format matrix"),
        ("0,1,2\n0,0,1\n0,1,2\n1,1,3\n1,2,4\n", "could be a term or pandas' header"),
        ("0,1,x\n0,0,1\n1,2,3\n1,1,3\n", "line 1: 'x' is not a number"),
        ("a,b,1\nb,b,2\na,a,4\n7\n", "line 4|not square"),
        ("i,j,weight,cost\n0,0,1,2\n", "name the one column"),
        ("i,j,value,unit\n0,0,,kg\n", "line 2: expected three cells"),
        (",a,b,c\na,1,2,3\nb,4,5,6\n", "3 column"),
    ],
)
def test_a_table_with_two_readings_or_a_hole_is_refused(tmp_path, text, cause):
    with pytest.raises(ql.InputError, match=cause):
        read(tmp_path, "q.csv", text)


@pytest.mark.parametrize(
    ("name", "text", "told"),
    [
        ("q.txt", "0 0 1\n0 1 2\n1 1 3\n", "read as a 3 × 3 matrix"),
        ("q.txt", "0 0 1\n0 1 2\n1 1 3\n1 2 4\n", "read as a list of terms"),
        ("q.csv", "i,j,q\n0,1,1\n1,n/a,2\n", "'n/a' stands among numbers"),
        ("q.coo", "0 1 1\n", "read as bits"),
        ("q.csv", "i,j,q\n0,90,1\n", "only 2 of the 91 positions"),
        ("q.qubo", "p qubo 0 91 0 1\n0 90 1\n", "only 2 of the 91 positions"),
    ],
)
def test_a_likely_reading_gets_a_notice(tmp_path, caplog, name, text, told):
    read(tmp_path, name, text)
    assert told in caplog.text


COMMENTED = {
    "p.sparse": "#",
    "p.qubo": "c",
    "matrix.csv": "#",
    "terms.csv": "#",
    "table.txt": "",
    "p.mtx": "%",
}


def commented(tmp_path, name, *comments, **options):
    lines, text = "".join(f"{COMMENTED[name]} {comment}\n" for comment in comments), SAMPLES[name]
    return read(tmp_path, name, text + lines if name in ("p.sparse", "p.mtx") else lines + text, **options)


@pytest.mark.parametrize("name", COMMENTED)
def test_comments_that_state_something_are_honoured(tmp_path, name):
    values = all_values(OBJECTIVE)
    for comments in (
        ["offset: 5", "scale = 2"],
        ["Energy offset is 5.0; Scale factor 2"],
        ["constant=5", "scale 2"] * 2,
    ):
        assert all_values(commented(tmp_path, name, *comments)).tolist() == (2 * (5 + values)).tolist()
    spins = commented(tmp_path, name, "offset: 1", "variable type: spin")
    assert (spins.spin, spins.evaluate([-1, 1, -1])) == (True, 1 - 3 - 4 + 2 - 5)
    assert_same(
        commented(tmp_path, name, "sense: minimize", "Offset printing, large scale", sense=None), OBJECTIVE
    )
    assert commented(tmp_path, name, "sense: max").sense == "min"


@pytest.mark.parametrize("name", COMMENTED)
@pytest.mark.parametrize(
    ("comments", "cause"),
    [
        (["add an offset of 5 to each value"], "seems to change the problem"),
        (["offset: see the paper"], "seems to change the problem"),
        (["vartype=INTEGER"], "seems to change the problem"),
        (["offset: 5", "offset: 6"], "differs from that on line"),
        (["scale: -1"], "must be positive"),
    ],
)
def test_comments_that_only_seem_to_are_refused(tmp_path, name, comments, cause):
    with pytest.raises(ql.InputError, match=rf"{re.escape(name)}, line \d+: .*{cause}"):
        commented(tmp_path, name, *comments)


def test_a_comment_gives_a_sense_but_does_not_overturn_one(tmp_path):
    assert commented(tmp_path, "matrix.csv", "maximize x'Qx", sense=None).sense == "max"
    with pytest.raises(ql.InputError, match="the comment says max, but this qbsolv file says min"):
        commented(tmp_path, "p.qubo", "maximize x'Qx", sense=None)
    zimpl = "# param scale := 3;\n# maximize obj: sum x;\n" + SAMPLES["p.qs"].replace("Offset 0", "Offset -7")
    for format in (None, "biqmac"):
        assert_same(read(tmp_path, "p.qs", zimpl, format=format, sense=None), OBJECTIVE.replace(offset=-7))


def test_a_damaged_workbook_gets_its_cause_in_one_line(tmp_path):
    with (
        zipfile.ZipFile(io.BytesIO(DOCUMENTS["q.xlsx"])) as good,
        zipfile.ZipFile(tmp_path / "q.xlsx", "w") as damaged,
    ):
        for name in good.namelist():
            damaged.writestr(name, good.read(name).replace(b'state="visible"', b'state="odd"'))
    with pytest.raises(ql.InputError, match=r"not a readable workbook: Value must be one of .*\Z"):
        ql.read(tmp_path / "q.xlsx", sense="min")


def test_a_matrix_market_banner_may_lack_a_sign(tmp_path):
    assert_same(read(tmp_path, "q.txt", SAMPLES["p.mtx"][1:]), read(tmp_path, "p.mtx", SAMPLES["p.mtx"]))
    with pytest.raises(ql.InputError, match="this is a graph"):
        read(tmp_path, "g.mtx", GRAPHS["g.mtx"][1:])
