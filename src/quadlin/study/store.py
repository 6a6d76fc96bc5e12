"""A study's SQLite file. Each run is committed as it finishes."""

import logging
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any

from quadlin.base.errors import InputError
from quadlin.model.precision import Precision
from quadlin.model.scaling import Scaling
from quadlin.modeling.mixed import AnyProblem, MixedProblem
from quadlin.search.mixed import MixedPrecision
from quadlin.study.records import FAILURES, PLAIN, Job, StudyRun

FILE = "study.sqlite"
VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE instances (
    instance TEXT NOT NULL, digest TEXT NOT NULL, sense TEXT NOT NULL, variables INTEGER NOT NULL,
    resolution REAL NOT NULL, PRIMARY KEY (instance, digest)
);
CREATE TABLE runs (
    key TEXT PRIMARY KEY, digest TEXT NOT NULL, formulation TEXT NOT NULL, weights TEXT, solver TEXT NOT NULL,
    seed INTEGER NOT NULL, time_limit REAL NOT NULL, threads INTEGER NOT NULL, protocol TEXT NOT NULL,
    status TEXT NOT NULL, objective REAL, model_objective REAL, bound REAL, lp_bound REAL,
    seconds REAL NOT NULL, build_seconds REAL, weight_seconds REAL, solve_seconds REAL, nodes INTEGER,
    rows INTEGER, columns INTEGER, nonzeros INTEGER, versions TEXT, message TEXT
);
PRAGMA user_version = {VERSION};
COMMIT;
"""


def _resolution(problem: AnyProblem, best: float = 0.0) -> float:
    if isinstance(problem, MixedProblem):
        precision = MixedPrecision(problem.model)
        return precision.step or 2 * precision.error_budget(best)
    scaling = Scaling.of(problem)
    return float(scaling.unit * Fraction(Precision(scaling.problem).resolution))


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        # By digest: the instances whose proofs leave a share of the value.
        self._relative: dict[str, MixedProblem] = {}

    def name_instances(self, instances: list[tuple[str, str, AnyProblem]]) -> None:
        """Record each (name, digest, problem). A renamed file keeps its runs, under its new name."""
        rows = [(name, digest, p.sense, p.n, _resolution(p)) for name, digest, p in instances]
        with self._db:
            self._db.executemany("DELETE FROM instances WHERE digest = ?", [row[1:2] for row in rows])
            self._db.executemany("INSERT OR REPLACE INTO instances VALUES (?, ?, ?, ?, ?)", rows)
            self._relative = {key: p for _, key, p in instances if isinstance(p, MixedProblem)}
            for digest in self._relative:
                self._update_resolution(digest)

    def _update_resolution(self, digest: str) -> None:
        problem, query = self._relative[digest], "SELECT max(? * objective) FROM runs WHERE digest = ?"
        best = self._db.execute(query, (problem.sign, digest)).fetchone()[0] or 0.0
        resolution = _resolution(problem, best)
        self._db.execute("UPDATE instances SET resolution = ? WHERE digest = ?", (resolution, digest))

    def finished(self, with_failures: bool) -> set[str]:
        rows = self._db.execute("SELECT key, status FROM runs")
        return {key for key, status in rows if with_failures or status not in FAILURES}

    def add(self, job: Job, measured: Mapping[str, Any]) -> StudyRun:
        row = {"key": job.key, **job._asdict(), **measured}
        with self._db:
            columns = f"({', '.join(row)}) VALUES (:{', :'.join(row)})"
            self._db.execute(f"INSERT OR REPLACE INTO runs {columns}", row)
            if job.digest in self._relative:
                self._update_resolution(job.digest)
        return self.runs(job.key)[0]

    def runs(self, key: str | None = None) -> list[StudyRun]:
        """Each with the optimum that plain `solve` proved for its instance, under whichever settings."""
        query = f"""
            SELECT {", ".join(StudyRun.__dataclass_fields__)}
            FROM runs JOIN instances USING (digest) LEFT JOIN (
                SELECT digest, min(objective) AS optimum FROM runs
                WHERE formulation = :plain AND status = 'optimal' GROUP BY digest
            ) USING (digest)
            {"WHERE key = :key" if key else ""} ORDER BY instance, key
        """
        rows = self._db.execute(query, {"plain": PLAIN, "key": key})
        return [StudyRun(*row) for row in rows]


@contextmanager
def opened(folder: Path) -> Iterator[Store]:
    path = folder / FILE
    try:
        with closing(sqlite3.connect(path, timeout=60)) as connection:
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            if version > VERSION:
                raise InputError(f"{path}: the study has version {version}, which needs a newer quadlin")
            if not version:
                if connection.execute("SELECT * FROM sqlite_master").fetchone():
                    raise InputError(f"{path}: this database is not a quadlin study")
                connection.executescript(_SCHEMA)
            yield Store(connection)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot use it as a study: {error}") from None


@contextmanager
def exclusively(folder: Path) -> Iterator[None]:
    """Wait until no other command runs a study here. The system frees the lock however its owner ends."""
    path, announced = folder / "study.lock", False
    try:
        lock = sqlite3.connect(path, timeout=0.2)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot write it: {error}") from None
    with closing(lock):
        while True:
            try:
                lock.execute("BEGIN EXCLUSIVE")
                break
            except sqlite3.Error as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise InputError(f"{path}: cannot lock it: {error}") from None
            if not announced:
                logging.getLogger("quadlin").info("waiting for another command that works in %s", folder)
                announced = True
        yield


def read_study(folder: str | PathLike[str]) -> list[StudyRun]:
    """Read a study.

    Args:
        folder: A folder that `compare` filled.

    Returns:
        All its runs, each with the columns of runs.csv as attributes.

    Raises:
        InputError: There is no study, or it is damaged or comes from a newer quadlin.
    """
    if not Path(folder, FILE).is_file():
        raise InputError(f"{folder}: there is no study here; make one with `quadlin compare`")
    with opened(Path(folder)) as store:
        return store.runs()
