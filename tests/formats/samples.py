"""One small clean file for each format. All the text ones but the last five hold the same objective."""

import io
import json

import dimod
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse as sp

import quadlin as ql

LP = """Minimize
 obj: 3 a - 4 b + 0 c + [ -4 a * b + 10 b * c ] / 2
Subject To
Binaries
 a b c
End
"""
MPS = """NAME sample
ROWS
 N obj
COLUMNS
 MARKER 'MARKER' 'INTORG'
 a obj 3
 b obj -4
 c obj 0
 MARKER 'MARKER' 'INTEND'
RHS
BOUNDS
 BV bnd a
 BV bnd b
 BV bnd c
QUADOBJ
 a b -2
 b c 5
ENDATA
"""
QPLIB = "sample\nQBN\nminimize\n3\n2\n2 1 -4\n3 2 10\n0\n2\n1 3\n2 -4\n0\n1e30\n0\n0\n0\n0\n0\n0\n"
SAMPLES = {
    "p.sparse": "3 4\n1 1 3\n1 2 -1\n2 2 -4\n2 3 2.5\n",
    "orlib.txt": "1\n3 4\n1 1 3\n1 2 -1\n2 2 -4\n2 3 2.5\n",
    "p.qubo": "p qubo 0 3 2 2\n0 0 3\n1 1 -4\n0 1 -2\n1 2 5\n",
    "p.qplib": QPLIB,
    "p.lp": LP,
    "p.mps": MPS,
    "matrix.csv": "3,-2,0\n0,-4,5\n0,0,0\n",
    "labelled.csv": ",a,b,c\na,3,-1,0\nb,-1,-4,2.5\nc,0,2.5,0\n",
    "terms.csv": "u,v,q\na,a,3\na,b,-2\nb,b,-4\nb,c,2.5\nc,b,2.5\n",
    "table.txt": "3 -2 0\n0 -4 5\n0 0 0\n",
    "p.mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 4\n1 1 3\n2 1 -1\n2 2 -4\n3 2 2.5\n",
    "p.qs": "# ObjectiveOffset 0\n3 4\n1 1 3\n1 2 -1\n2 2 -4\n2 3 2.5\n",
    "p.coo": "# vartype=BINARY\n0 0 3\n0 1 -2\n1 1 -4\n1 2 5\n",
    "p.opb": "* #variable= 3 #constraint= 0\nmin: -4 x2 +3 x1 -2 x1 x2\n+5 x3 -5 ~x2 x3 ;\n",
    "p.qh": "9 3\n4 4 1\n4 8 -2\n0 8 2.5\n",
    "p.rud": "3 3\n1 2 1\n3 2 -2\n1 3 0\n",
    "G1": "3 2\n1 2 1\n2 3 4\n",
    "p.dat": "2\n\n0 1\n2 0\n\n0 3\n5 0\n",
    "knapsack.txt": "sample\n3\n1 2 3\n4 5\n6\n\n0\n5\n2 3 4\n",
}
OBJECTIVE = ql.Problem([[3, -2, 0], [0, -4, 5], [0, 0, 0]], sense="min")

MATRIX = [[3, -2, 0], [0, -4, 5], [0, 0, 0]]
BQPJSON = {
    "variable_ids": [4, 10**12, 7],
    "variable_domain": "boolean",
    "scale": 0.5,
    "offset": 0,
    "linear_terms": [{"id": 4, "coeff": 6}, {"id": 10**12, "coeff": -8}],
    "quadratic_terms": [
        {"id_tail": 4, "id_head": 10**12, "coeff": -4},
        {"id_tail": 7, "id_head": 10**12, "coeff": 10},
    ],
}
BIQBIN = {
    "qubo": {"shape": [3, 3], "nnz": 4, "row": [0, 0, 1, 2], "col": [0, 1, 1, 1], "data": [3, -2, -4, 5]}
}


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def _documents():
    """Files that programs write, all with the same objective."""
    bqm = dimod.BQM({"a": 3, "b": -4, "c": 0}, {"ab": -2, "bc": 5}, 0, "BINARY")
    cqm = dimod.CQM.from_bqm(bqm)
    cqm.add_constraint(dimod.Binary("c") + dimod.Binary("a") <= 2, label="a/b")
    return {
        "m.bqm": bqm.to_file().read(),
        "m.qm": dimod.QM.from_bqm(bqm).to_file().read(),
        "m.cqm": cqm.to_file().read(),
        "m.json": json.dumps(bqm.to_serializable()).encode(),
        "bqp.json": json.dumps(BQPJSON).encode(),
        "biqbin.json": json.dumps(BIQBIN).encode(),
        "rows.json": json.dumps(MATRIX).encode(),
        "q.npy": saved(np.save, MATRIX),
        "q.npz": saved(sp.save_npz, sp.csr_array(np.array(MATRIX))),
        "q.mat": saved(scipy.io.savemat, {"Q": MATRIX, "title": "costs"}),
        "sparse.mat": saved(
            scipy.io.savemat, {"Q": sp.csc_array(np.array(MATRIX, float))}, do_compression=True
        ),
        "old.mat": saved(scipy.io.savemat, {"Q": np.array(MATRIX, float)}, format="4"),
        "terms.mat": saved(scipy.io.savemat, {"T": [[1, 1, 3], [1, 2, -2], [2, 2, -4], [2, 3, 5.0]]}),
        "q.xlsx": workbook(Q=[["Costs"], [], *([None, *row] for row in MATRIX)]),
        "terms.xlsx": workbook(
            T=[["u", "v", "q"], ["a", "a", 3], ["a", "b", -2], ["b", "b", -4], ["b", "c", 5]]
        ),
    }


DOCUMENTS = _documents()
# Each is a triangle with a tail, whose edges weigh 1.
GRAPHS = {
    "g.col": "c a graph\np edge 4 4\ne 1 2\ne 2 3\ne 1 3\ne 3 4\n",
    "both.col": "p edge 4 8\ne 1 2\ne 2 3\ne 1 3\ne 3 4\ne 2 1\ne 3 2\ne 3 1\ne 4 3\n",
    "g.edgelist": "a b\nb c\na c\nc d\n",
    "weighted.txt": "0 1 1\n1 2 1\n0 2 1\n2 3 1\n",
    "networkx.txt": "0 1 {}\n1 2 {'weight': 1.0}\n0 2 {'colour': 'red', 'weight': np.int64(1)}\n2 3 {}\n",
    "g.csv": "source,target,weight\na,b,1\nb,c,1\na,c,1\nc,d,1\n",
    "unweighted.csv": "source,target\n1,2\n2,3\n1,3\n3,4\n",
    "g.mtx": "%%MatrixMarket matrix coordinate pattern symmetric\n4 4 4\n2 1\n3 2\n3 1\n4 3\n",
}


def read(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return ql.read(folder / name, **({"sense": "min"} | options))
