"""`solve`, as users call it."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

from quadlin.linearization.formulation import Formulation
from quadlin.model.result import Progress, Result
from quadlin.modeling.mixed import AnyProblem, MixedProblem
from quadlin.solving.binary_solve import Solve
from quadlin.solving.supervisor import Supervisor


def solve(
    problem: AnyProblem,
    formulation: str | Formulation | None = None,
    weights: Any = "unit",
    *,
    solver: str | None = None,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 0.0,
    target: float | None = None,
    threads: int = 1,
    seed: int = 0,
    initial: Any = None,
    solver_options: Mapping[str, Any] | None = None,
    callback: Callable[[Progress], object] | None = None,
    zero_weight: float | None = None,
    protocol: str = "default",
    checkpoint: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    certificate: str | PathLike[str] | None = None,
) -> Result:
    """The optimum with its proof, or at a limit or on Ctrl-C, the best solution and a valid bound.

    Args:
        problem: A Problem or a MixedProblem.
        formulation: A name from `formulations()`, or a `Formulation`: the solver then gets that model, with
            any rows that it could misjudge restated. Without one, quadlin chooses its own methods.
        weights: For an aggregated formulation, as in `linearize`.
        solver: "highs" (the default), "scip" or "gurobi". Naming one selects the method "milp".
        method: "auto" goes by the structure. "milp" and "semidefinite" use that method on whatever the
            reductions leave. "heuristic" spends all the time on solutions, and gives only a weak bound.
        time_limit: Seconds for all the stages together. The method "heuristic" has 10 by default.
        gap: Stop at this relative gap, with the status "gap_limit".
        target: Stop at a solution this good, with the status "target", unless that is proved optimal by then.
        threads: For quadlin's own trees and heuristics, HiGHS and Gurobi.
        seed: With one thread and no limit reached, a seed gives the same run on the same machine.
        initial: A point to start from: a sequence, or a dict by name. If values are missing or None, or if it
            is infeasible, a solution is sought near it, and a notice says how that went.
        solver_options: The solver's own options, by its names. Giving any selects the method "milp".
        callback: Gets a `Progress` about 20 times a second and at the end. Returning True stops the solve.
        zero_weight: What `weights="dual"` puts for a dual of zero; 1 by default.
        protocol: "paper" turns the solver's presolve and cuts off.
        checkpoint: A file in which the search is saved now and then, at the end, and on Ctrl-C or SIGTERM.
            If it exists, the solve goes on from it, with any threads or workers.
        scheduler: The address of a Dask scheduler, whose workers then search quadlin's own trees.
        certificate: A file for a proof of the result's bound, which `check` verifies. The semidefinite method
            then gets the whole problem, with no reduction.

    Returns:
        A `Result`. Check its `status`: only "optimal", "infeasible" and "unbounded" are proofs, and
        `tolerance` says how exact the first is. `explain_infeasibility` says why the second holds. Ctrl-C
        does not raise, but gives the status "interrupted".

    Raises:
        InputError: An argument is wrong, the method cannot take the problem, the solver is not installed or
            refuses an option, a file cannot be written, the checkpoint is damaged or is of another problem or
            in use, or the scheduler cannot be reached. A MixedProblem takes no scheduler or certificate, and
            each of its products needs a discrete factor, and bounds.
        SolverError: The solver failed or refused the model, or the cluster failed. If that
            happens to the cluster, or the certificate cannot be written, the error has the `result` so far.
    """
    return supervisor(**locals()).result()


def supervisor(problem: AnyProblem, *arguments: Any, **options: Any) -> Supervisor[Any]:
    if isinstance(problem, MixedProblem):
        from quadlin.solving.mixed_solve import MixedSolve

        return MixedSolve(problem, *arguments, **options)
    return Solve(problem, *arguments, **options)
