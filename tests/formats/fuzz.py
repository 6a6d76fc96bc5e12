"""Coverage-guided fuzzing of our own parsers: any error but an InputError of one line is a finding.

python -m tests.formats.fuzz CORPUS_FOLDER -max_total_time=900     (needs `pip install atheris`)
"""

import random
import re
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["quadlin"]):
    import quadlin as ql
    from quadlin import formats
    from quadlin.formats.detect import EXTENSIONS

from tests.formats import samples, test_logic, test_models

# An input's first byte chooses the extension, and its second the format.
SUFFIXES = ["", ".dat", ".edgelist", *EXTENSIONS]
FORMATS = [None] * 20 + list(formats.FORMATS)
# Blind changes to bytes seldom give a keyword or an extreme number.
EXTREMES = [
    b"",
    b"\n",
    b"-1",
    b"1e308",
    b"1e-320",
    b"9" * 25,
    b"9" * 5000,
    b"nan",
    b"-inf",
    b"null",
    b"[]",
    b"{}",
    b"true",
]
EXTREMES += [
    b"# offset: 1e308\n",
    b"# scale: 1e300\n",
    b"# vartype=SPIN\n",
    "²".encode(),
    "٣".encode(),
    b"1,000.5",
]
WORDS = []
WORD = re.compile(rb"[\w.+-]+|\S")


def mutate(data, size, seed):
    rng, words = random.Random(seed), list(WORD.finditer(data, 2))
    if not words or rng.random() < 0.4:
        return atheris.Mutate(data, size)
    start, end = rng.choice(words).span()
    word = rng.choice(EXTREMES if rng.random() < 0.4 else WORDS)
    return (data[:start] + word + rng.choice([data[end:], b" " + data[start:]]))[:size]


def seed(corpus):
    files = [*samples.SAMPLES.items(), *samples.DOCUMENTS.items(), *samples.GRAPHS.items()]
    files += [(f"p.{case[0]}", case[1]) for case in test_models.GOOD + test_models.BAD]
    files += [(f"p.{case[0]}", case[1]) for case in test_logic.GOOD + test_logic.BAD]
    files += [("p.qplib", test_logic.QPLIB), ("p.cqm", test_logic.soft_cqm().to_file().read())]
    files += [(path.name, path.read_bytes()) for path in Path(__file__).parents[1].glob("stored/*/[fr]*")]
    corpus.mkdir(exist_ok=True)
    for k, (name, content) in enumerate(files):
        suffix, format = Path(name).suffix, "maxcut" if name in samples.GRAPHS else None
        choice = bytes([SUFFIXES.index(suffix) if suffix in SUFFIXES else 0, FORMATS.index(format)])
        data = content.encode() if isinstance(content, str) else content
        (corpus / f"seed{k}").write_bytes(choice + data)
        WORDS.extend(sorted(set(WORD.findall(data)) - set(WORDS)) if data.isascii() else ())


def read(data):
    if len(data) < 2:
        return
    path = Path(folder, "p" + SUFFIXES[data[0] % len(SUFFIXES)])
    path.write_bytes(data[2:])
    try:
        with warnings.catch_warnings(action="error"):
            ql.read(path, FORMATS[data[1] % len(FORMATS)], "min", max_variables=10**4, max_terms=10**5)
    except ql.InputError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error), error


if __name__ == "__main__":
    seed(Path(sys.argv[1]))
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup([*sys.argv, "-timeout=10", "-max_len=8000"], read, custom_mutator=mutate)
        atheris.Fuzz()
