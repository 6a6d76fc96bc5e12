import bz2
import gzip
import json
import lzma
import re

import dimod
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from dimod.serialization import coo
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import quadlin as ql
from tests.formats.samples import (
    BIQBIN,
    BQPJSON,
    DOCUMENTS,
    GRAPHS,
    LP,
    MATRIX,
    MPS,
    OBJECTIVE,
    QPLIB,
    SAMPLES,
    read,
    saved,
    workbook,
)
from tests.helpers import all_values, assert_same

MARKS = {".qubo": "c", ".lp": "\\", ".mps": "*", ".opb": "*", ".mtx": "%"}
SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(" ", "\t").replace("Subject\tTo", "Subject To"),
    "trailing blanks": lambda text: text.replace("\n", "  \n"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "no final newline": str.rstrip,
    "plus signs and exponents": lambda text: text.replace("2.5", "+25e-1"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("name", list(SAMPLES)[:-5])
def test_each_format_has_its_factor_and_its_first_index(tmp_path, name):
    assert_same(read(tmp_path, name, SAMPLES[name]), OBJECTIVE)


@pytest.mark.parametrize(
    ("name", "sense", "x", "value"),
    [
        ("p.qh", "min", [-1, 1, 1], -3.5),
        ("p.rud", "max", [0, 1, 0], -1),
        ("G1", "max", [0, 1, 0], 5),
        ("p.dat", "min", [0, 1, 1, 0], 11),
        ("knapsack.txt", "max", [1, 1, 0], 7),
    ],
)
def test_structured_formats_mean_what_their_libraries_say(tmp_path, name, sense, x, value):
    problem = read(tmp_path, name, SAMPLES[name], sense=None)
    assert (problem.sense, problem.evaluate(x), problem.is_feasible(x)) == (sense, value, True)


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("name", SAMPLES)
def test_files_as_people_save_them(tmp_path, name, form):
    assert_same(read(tmp_path, name, SAVED[form](SAMPLES[name])), read(tmp_path, name, SAMPLES[name]))


@pytest.mark.parametrize("name", SAMPLES)
def test_titles_comments_and_upper_case_extensions(tmp_path, name):
    text, clean = SAMPLES[name], read(tmp_path, name, SAMPLES[name])
    comment = f"{MARKS.get(name[name.rfind('.') :], '#')} café à 5 €\n".encode("cp1252")
    assert_same(read(tmp_path, name.upper(), comment + text.encode()), clean)
    assert_same(read(tmp_path, name, f"Costs for next year\n{text}"), clean)
    assert_same(read(tmp_path, f"{name}.GZ", gzip.compress(text.encode())), clean)


@pytest.mark.parametrize(
    "text",
    [
        ";a;b;c\na;3;-1;0\nb;-1;-4;2,5\nc;0;2,5;0\n",
        '"","a","b","c"\n"a","3","-2","0"\n"b","","-4","5"\n"c","","","0"\n',
        "3,-2,0\n,-4,5\n,,0\n",
        "a,b,c\n3,-2,0\n0,-4,5\n0,0,0\n",
        ",c,a,b\na,0,3,-2\nb,5,0,-4\nc,0,0,0\n",
        ",A,B,C\na,3,-2,0\nb,0,-4,5\nc,0,0,0\n",
        "q,i,j\n3,0,0\n-2,0,1\n-4,1,1\n5,1,2\n",
        "i;j;q\n1;1;3\n1;2;-2\n2;2;-4\n2;3;5,0\n",
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text):
    assert_same(read(tmp_path, "table.csv", text), OBJECTIVE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("t.csv", "u,v,q\rcafé,thé€,1\r"),
        ("t.json", '{"Q": [[0, 1], [0, 0]], "names": ["café", "thé€"], "sense": "min"}'),
        ("t.lp", "min\n café + thé€\nst\n café + thé€ >= 1\nbinary\n café thé€\nend\n"),
        ("long.csv", "# é\n" * 400_000 + "u,v,q\ncafé,thé€,1\n"),
        ("late.csv", "# e\n" * 400_000 + "u,v,q\ncafé,thé€,1\n"),
    ],
    ids=lambda value: value[:8],
)
@pytest.mark.sweep(every=7)
def test_names_in_any_encoding(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert ql.read(tmp_path / name, sense="min").names == ("café", "thé€")


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("start", ["# e", "# ee"])
def test_a_character_of_four_bytes_may_stand_at_any_offset(tmp_path, start, encoding):
    text = start + f"\n#{'😀' * 100}" * 3000 + "\nu,v,q\na,b😀,1\n"
    assert read(tmp_path, "t.csv", text.encode(encoding)).names == ("a", "b😀")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_an_empty_file_gets_one_message(tmp_path, caplog, encoding):
    with pytest.raises(ql.InputError, match="the file is empty"):
        read(tmp_path, "t.csv", "".encode(encoding))
    assert not caplog.records


@pytest.mark.parametrize(("encoding", "width"), [("cp1252", 10), ("utf-8", 10), ("utf-8", 7)])
def test_fixed_columns_may_count_characters_or_bytes(tmp_path, encoding, width):
    name = f"{'é à é':{width}}"
    text = (
        f"NAME\nROWS\n N  cost\nCOLUMNS\n    {name}cost      {-2:12}\nBOUNDS\n BV b         {name}\nENDATA\n"
    )
    problem = read(tmp_path, "p.mps", text.encode(encoding))
    assert (problem.names, problem.c.tolist()) == (("é à é",), [-2])


def test_files_of_numpy_scipy_and_dimod(tmp_path):
    Q = OBJECTIVE.Q.toarray() + np.diag(OBJECTIVE.c)
    np.save(tmp_path / "q.npy", Q)
    np.savez(tmp_path / "dense.npz", Q=Q)
    sp.save_npz(tmp_path / "sparse.npz", sp.coo_array(Q))
    scipy.io.mmwrite(tmp_path / "q.mtx", Q)
    for path in list(tmp_path.iterdir()):
        assert_same(ql.read(path, sense="min"), OBJECTIVE)
    bqm = dimod.BQM({"a": 1, ("b", 1): -2}, {("a", ("b", 1)): 0.5, ("a", 3): 2}, 4, "SPIN")
    for name, content in (("m.bqm", bqm.to_file().read()), ("m.json", json.dumps(bqm.to_serializable()))):
        assert ql.solve(read(tmp_path, name, content)).sample == dimod.ExactSolver().sample(bqm).first.sample


@pytest.mark.parametrize("name", DOCUMENTS)
def test_documents_are_told_by_their_content(tmp_path, name):
    for file, content in ((name, DOCUMENTS[name]), ("nameless", gzip.compress(DOCUMENTS[name]))):
        assert_same(read(tmp_path, name if name == "old.mat" else file, content), OBJECTIVE)  # it has no mark


@pytest.mark.parametrize("name", ["p.qs", "p.coo", "p.opb", "p.lp", "p.mps", "p.qubo", "p.qplib"])
def test_text_formats_are_told_by_their_content(tmp_path, name):
    assert_same(read(tmp_path, "nameless", SAMPLES[name], sense=None), OBJECTIVE)


def test_numbers_that_are_labels(tmp_path):
    assert read(tmp_path, "p.qh", SAMPLES["p.qh"]).names == (0, 4, 8)
    assert read(tmp_path, "p.json", DOCUMENTS["bqp.json"]).names == (4, 10**12, 7)
    bqm = dimod.BQM({0: 1, 2048: -2}, {(0, 2048): 0.5, (0, 17): 2}, 0, "SPIN")
    problem = read(tmp_path, "p.coo", coo.dumps(bqm, vartype_header=True), sense=None)
    assert ql.solve(problem).sample == dimod.ExactSolver().sample(bqm).first.sample


def test_bqpjson_on_spins_has_its_scale_outside_its_offset(tmp_path):
    problem = read(tmp_path, "p.json", json.dumps(BQPJSON | {"variable_domain": "spin", "offset": 3}))
    assert problem.evaluate({4: -1, 10**12: 1, 7: -1}) == 0.5 * (3 - 6 - 8 + 4 - 10)


def test_several_sheets_or_arrays_are_chosen_from(tmp_path):
    files = {
        "p.xlsx": workbook(notes=[["nothing here"]], Q=MATRIX),
        "p.mat": saved(scipy.io.savemat, {"notes": 5, "Q": MATRIX}),
        "p.npz": saved(np.savez, notes=5, Q=MATRIX),
    }
    for name, content in files.items():
        with pytest.raises(ql.InputError, match="--instance: 1 for 'notes', 2 for 'Q'"):
            read(tmp_path, name, content)
        assert_same(read(tmp_path, name, content, instance=2), OBJECTIVE)
        with pytest.raises(ql.InputError, match="no instance 3"):
            read(tmp_path, name, content, instance=3)


@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_is_read_for_its_cut_only_on_request(tmp_path, name):
    problem = read(tmp_path, name, GRAPHS[name], format="maxcut", sense=None)
    assert (problem.sense, sorted(all_values(problem))[::2]) == ("max", [0, 1, 2, 2, 2, 3, 3, 3])
    with pytest.raises(ql.InputError, match="--format maxcut"):
        read(tmp_path, name, GRAPHS[name])


def test_an_adjacency_matrix_has_each_edge_once(tmp_path):
    weights = np.array([[0, 2, 3], [2, 0, -1], [3, -1, 0]])
    files = {
        "g.csv": "0,2,3\n2,0,-1\n3,-1,0\n",
        "upper.csv": "0,2,3\n0,0,-1\n0,0,0\n",
        "g.npy": saved(np.save, weights),
        "g.mtx": saved(scipy.io.mmwrite, sp.coo_array(weights)),
    }
    for name, content in files.items():
        assert all_values(read(tmp_path, name, content, format="maxcut"))[:4].tolist() == [0, 5, 1, 2], name


def test_lp_files_in_the_wild(tmp_path):
    text = "Maximize\n obj: x#1 + [ -6 x#1 * x#2 + 4 x#2 ^2 ]/2 + 7\nSubject To\n"
    text += "Bounds\n 0 <= x#1 <= 1\n 0 <= x#2 <= 1\n"
    assert all_values(read(tmp_path, "p.lp", text + "General\n x#1 x#2\nEnd\n")).tolist() == [7, 8, 9, 7]


BAD = [
    ("p.sparse", "3 2\n1 1 3\n", "line 1: the header promises 2 entries"),
    ("p.sparse", "3 1\n1 1 3\n1 2 1\n", "line 3: more entries"),
    ("p.sparse", "3 1\n1 4 3\n", "line 2: the index 4 is out of the range"),
    ("p.sparse", "3 1\n0 1 3\n", "line 2: the index 0"),
    ("p.sparse", "3 1\n1 2 nan\n", "line 2: 'nan' is not finite"),
    ("p.sparse", "3 1\n1 2 1e999\n", "line 2: '1e999' is not finite"),
    ("p.sparse", "3 2\n1 2 1\noops\n1 3 1\n", "line 3: expected an entry"),
    ("p.sparse", "3 2\n1 2 1\n2 1 1\n", "line 3: .*listed twice.*--format"),
    ("p.sparse", "1000000000000 1\n1 2 1\n", "line 1: .*variables exceed the limit.*QUADLIN_MAX_VARIABLES"),
    ("p.sparse", "5 1000000000000\n1 2 1\n", "line 1: .*terms exceed the limit"),
    ("p.sparse", "", "empty"),
    ("p.txt", "2 2\n1 1 3\n1 2 1\n", "line 2: .*--format biqmac"),
    ("p.txt", "2\n2 1\n1 1 3\n2 1\n1 2 1\n", "holds 2 instances"),
    ("p.qubo", "p qubo 0 2 1 1\n0 1 3\n0 2 1\n", "line 3: the index 2"),
    ("p.csv", "1,2,3\n4,5,6\n", "line 1: the matrix is not square"),
    ("p.csv", "1,2\n3,inf\n", "line 2: 'inf' is not finite"),
    ("p.csv", "1,2,3\n4,,6\n7,8,9\n", "line 2: a cell is empty"),
    ("p.qplib", QPLIB[:30], "ends"),
    ("p.lp", LP.replace("3 a", "nan a"), "NaN"),
    ("p.mtx", SAMPLES["p.mtx"].partition("\n")[2], "it has no banner"),
    ("p.mps", MPS.replace(" b c 5", " b a -2"), "line 17: .*both orders"),
    ("p.mps", MPS.replace("b obj", "b nowhere"), "nowhere"),
    ("p.qh", "3 1\n0 3 1\n", "line 2: the index 3"),
    ("p.coo", "0 1 1\n0 2\n", "line 2: expected three cells"),
    ("p.json", "[[1, 2], [3]]", "regular shape"),
    ("p.json", "[[1, 2]]", "1 × 2"),
    ("p.json", "[" * 100_000, "nested too deeply"),
    ("p.json", '{"quadlin_solution": 1}', "a saved solution"),
    ("p.json", json.dumps(BQPJSON | {"variable_ids": [4, 7]}), "not in variable_ids"),
    ("p.json", json.dumps(BIQBIN).replace("[0, 0, 1, 2]", "[0, 0, 1, 1.5]"), "index 1.5"),
    ("p.xlsx", workbook(Q=[[1, 2], ["=B1", 3]]), "line 2: the formula '=B1' has no value"),
    ("p.xls", b"\xd0\xcf\x11\xe0" + bytes(8), "save it as"),
    ("p.mat", b"MATLAB 7.3 MAT-file", "-v7"),
    ("p.mat", DOCUMENTS["q.mat"][:176] + b"\xff" + DOCUMENTS["q.mat"][177:], "an array is damaged"),
    ("p.dqm", b"DIMODNEW" + bytes(20), "only BQM, QM, CQM and DQM"),
    ("p.txt", "p cnf 2 1\n1 -2 0\n", "SAT problem"),
    ("p.txt", "max: 3x + 2y;\nc1: x + y <= 1;\nbin x, y;\n", "lp_solve"),
    ("p.txt", "<?xml version='1.0'?>\n<graphml>\n</graphml>\n", "XML"),
    ("p.npy", "not numpy", "not a readable NumPy file"),
    ("p.json", '{"type": "other"}', "dimod"),
    ("p.sparse.gz", gzip.compress(b"3 1\n1 2 3\n", mtime=0)[:-9], "cannot read or unpack"),
]


@pytest.mark.parametrize(("name", "content", "cause"), BAD, ids=[f"{name}-{cause}" for name, _, cause in BAD])
def test_bad_input_gets_one_line_with_the_file_and_the_cause(tmp_path, name, content, cause):
    with pytest.raises(ql.InputError, match=f"{re.escape(name)}.*{cause}") as caught:
        read(tmp_path, name, content)
    assert "\n" not in str(caught.value)


def test_a_matrix_needs_a_sense_and_limits_can_be_changed(tmp_path):
    with pytest.raises(ql.InputError, match="--sense"):
        read(tmp_path, "q.csv", SAMPLES["matrix.csv"], sense=None)
    with pytest.raises(ql.InputError, match="limit of 2 variables"):
        read(tmp_path, "p.sparse", SAMPLES["p.sparse"], max_variables=2)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_the_unpacked_size_has_a_limit(tmp_path, monkeypatch, pack):
    content = pack(b"\n" * 3_000_000 + LP.encode())
    assert_same(read(tmp_path, "p.lp", content), OBJECTIVE)
    monkeypatch.setattr("quadlin.base.size_limits.FREE_BYTES", 2_000_000)
    with pytest.raises(ql.InputError, match=r"limit of 2,000,000 bytes.*QUADLIN_MAX_BYTES"):
        read(tmp_path, "p.lp", content)
    monkeypatch.setenv("QUADLIN_MAX_BYTES", "4000000")
    assert_same(read(tmp_path, "p.lp", content), OBJECTIVE)


def test_that_limit_holds_within_archives(tmp_path):
    zeros = np.zeros((200, 200))
    files = {
        "p.xlsx": workbook(Q=zeros[:50].tolist()),
        "p.npz": saved(np.savez_compressed, zeros),
        "p.mat": saved(scipy.io.savemat, {"Q": zeros}, do_compression=True),
    }
    for name, content in files.items():
        assert len(content) < 100_000
        with pytest.raises(ql.InputError, match="limit of 100,000 bytes"):
            read(tmp_path, name, content, max_bytes=100_000)


DAMAGE = st.tuples(
    st.floats(0, 1),
    st.integers(0, 4),
    st.binary(max_size=3) | st.from_regex(rb"[-0-9e.,; \n\"]{0,4}", fullmatch=True),
)


@pytest.mark.sweep(every=4)
@pytest.mark.parametrize("name", [*SAMPLES, *DOCUMENTS])
@settings(
    max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(damages=st.lists(DAMAGE, min_size=1, max_size=3))
def test_damaged_files_raise_only_input_errors(tmp_path, name, damages):
    data = DOCUMENTS.get(name) or SAMPLES[name].encode()
    for where, length, junk in damages:
        at = int(where * len(data))
        data = data[:at] + junk + data[at + length :]
    try:
        problem = read(tmp_path, name, data)
    except ql.InputError as error:
        assert name in str(error)
    else:
        assert np.isfinite(problem.evaluate(np.ones(problem.n)))
