"""`compare`: plans the runs, skips those already stored, and stores the rest as they finish."""

import math
import os
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from quadlin import backends, formats
from quadlin.base.errors import InputError, check_amount, check_count, unknown
from quadlin.base.files import make_folder
from quadlin.base.labels import unique_names
from quadlin.linearization.catalog import CATALOG, expand
from quadlin.linearization.weights import WEIGHTINGS
from quadlin.model.problem import with_encoding, with_row_names
from quadlin.modeling.digest import problem_digest
from quadlin.modeling.mixed import AnyProblem, MixedProblem, check_any_problem
from quadlin.solving.supervisor import PROTOCOLS
from quadlin.study import executors, store
from quadlin.study.records import PLAIN, Job, StudyRun


class StudyProgress(NamedTuple):
    done: int
    total: int
    seconds_left: float | None
    last: StudyRun | None


def compare(
    instances: Any,
    folder: str | os.PathLike[str],
    formulations: str | Iterable[str] = "basic",
    weights: str | Iterable[str] = "unit",
    *,
    solvers: str | Iterable[str] = "highs",
    seeds: int | Iterable[int] = 0,
    time_limit: float = 60.0,
    threads: int = 1,
    workers: int | None = None,
    protocol: str = "default",
    scheduler: str | None = None,
    retry_failed: bool = False,
    format: str | None = None,
    sense: str | None = None,
    instance: int | None = None,
    spin: bool | None = None,
    callback: Callable[[StudyProgress], object] | None = None,
) -> list[StudyRun]:
    """Solve each instance with each variant, and store the runs. Those already stored are not repeated.

    Args:
        instances: Paths or problems, or a dict from names to problems.
        folder: Where the study is kept. It is made if need be.
        formulations: Names, or the groups "basic", "aggregated", "paper" and "all". The name "solve" adds
            plain `solve`, which takes no weights, solver or protocol. What it proves is each run's `optimum`.
        weights: "unit", "dual" or "tight". A model that aggregates nothing runs once, whatever they are.
        solvers: "highs", "scip" or "gurobi".
        seeds: The solvers' seeds.
        time_limit: Seconds for each run.
        threads: Threads for each run.
        workers: Runs at a time. By default, the cores divided by `threads`.
        protocol: "paper" turns the solver's presolve and cuts off.
        scheduler: The address of a Dask scheduler, to run there instead.
        retry_failed: Repeat the runs that were stored as "crashed", "killed" or "error".
        format, sense, instance, spin: As for `read`. Without `instance`, a file with several gives all.
        callback: Gets `done`, `total`, `seconds_left` and the `last` run, at the start and after each run.

    Returns:
        All the runs in `folder`, earlier ones too. A run that fails is one of them, and raises nothing.

    Raises:
        InputError: An argument or a file is wrong, an extra is missing, or `folder` cannot hold a study.
        SolverError: The cluster failed. The same call resumes.
    """
    if not 0 < check_amount("time_limit", time_limit) < math.inf:
        raise InputError(f"time_limit must be positive and finite, not {time_limit}")
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    threads = check_count("threads", threads)
    workers = max(1, _cores() // threads) if workers is None else check_count("workers", workers)
    solver_names = [backends.solver_name(name) for name in _several("solvers", solvers)]
    for name in solver_names if scheduler is None else ():
        backends.load(name)
    entrants = _several("formulations", formulations)
    models = [name for name in entrants if not (isinstance(name, str) and name.lower() == PLAIN)]
    variants = _variants(models, _several("weights", weights))
    seed_list = [check_count("seed", seed, 0) for seed in _several("seeds", seeds)]
    loaded = _load(instances, format, sense, instance, spin)
    named = [(name, problem_digest(problem), problem) for name, problem in loaded]
    packed = {key: pickle.dumps(_unlabelled(problem)) for _, key, problem in named}
    plain = [(PLAIN, None, "quadlin", "default")] if len(models) < len(entrants) else []
    settings = plain + [(*variant, solver, protocol) for solver, variant in product(solver_names, variants)]
    planned = dict.fromkeys(
        Job(key, name, weighting, solver, seed, float(time_limit), threads, its_protocol)
        for seed, key, (name, weighting, solver, its_protocol) in product(seed_list, packed, settings)
    )
    target = make_folder(folder)
    with store.exclusively(target), store.opened(target) as study:
        study.name_instances(named)
        finished = study.finished(with_failures=not retry_failed)
        jobs = [job for job in planned if job.key not in finished]
        report = callback or (lambda _: None)
        report(StudyProgress(len(planned) - len(jobs), len(planned), None, None))
        start = time.perf_counter()
        if scheduler is None or not jobs:
            results = executors.run_locally(jobs, packed, workers)
        else:
            results = executors.run_on_dask(jobs, packed, scheduler)
        with closing(results):
            for done, (job, measured) in enumerate(results, 1):
                left, pace = len(jobs) - done, (time.perf_counter() - start) / done
                added = study.add(job, measured)
                report(StudyProgress(len(planned) - left, len(planned), left * pace, added))
        return study.runs()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _several(name: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise InputError(f"{name} is empty")
    return values


def _variants(formulations: list[Any], weights: list[Any]) -> list[tuple[str, str | None]]:
    for weighting in weights:
        if not isinstance(weighting, str) or weighting not in WEIGHTINGS:
            raise unknown("weights", weighting, WEIGHTINGS)
    for name in formulations:
        if not isinstance(name, str):
            raise InputError(f"a study takes formulations of the catalog by name, not {name!r}")
    names = expand(formulations)
    return [(name, w) for name in names for w in (weights if CATALOG[name].aggregated else [None])]


def _unlabelled(problem: AnyProblem) -> AnyProblem:
    """A worker may be unable to unpickle a label. Plain `solve` needs the rest of the encoding."""
    if isinstance(problem, MixedProblem):  # its messages still name the variables
        names = unique_names(list(map(str, problem.names)), problem.n)
        return problem.replace(names=names, row_names=None)
    bare, encoding = with_row_names(with_encoding(problem, None), None).replace(names=None), problem.encoding
    if encoding is None:
        return bare
    return with_encoding(bare, replace(encoding, names=tuple(range(len(encoding.names)))))


def _load(
    instances: Any, format: str | None, sense: str | None, instance: int | None, spin: bool | None
) -> Iterator[tuple[str, AnyProblem]]:
    """Each problem by its file's name; by its path where names repeat; with `#k` in a file of several."""
    if isinstance(instances, Mapping):
        for name in _several("instances", instances):
            yield _text(name), check_any_problem(instances[name])
        return
    items = _several("instances", instances)
    paths = {Path(item) for item in items if isinstance(item, str | os.PathLike)}
    repeats = Counter(path.name for path in paths)
    for position, item in enumerate(items, 1):
        if not isinstance(item, str | os.PathLike):
            yield f"problem {position}", check_any_problem(item)
            continue
        name = _text(Path(item).name if repeats[Path(item).name] == 1 else Path(item).as_posix())
        for k, problem in formats.load(item, format, sense, instance, spin).instances.items():
            yield name if k is None else f"{name}#{k}", problem


def _text(name: object) -> str:
    """A file's name need not be valid Unicode, but the database's text must be."""
    return str(name).encode(errors="backslashreplace").decode()
