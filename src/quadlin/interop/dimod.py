"""A dimod sampler that returns a proved ground state."""

import warnings
from typing import Any

from quadlin.constructors import from_dimod
from quadlin.errors import require
from quadlin.problem import Problem
from quadlin.result import Status
from quadlin.solving.api import solve

dimod = require("dimod", "dimod")

_PARAMETERS = (
    "time_limit",
    "gap",
    "threads",
    "seed",
    "method",
    "formulation",
    "weights",
    "solver",
    "initial",
)


class QuadlinSampler(dimod.Sampler):  # type: ignore[name-defined, misc]
    """Gives one sample. `info["status"]` is "optimal" if it is a ground state; anything else also warns."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in _PARAMETERS}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(self, bqm: Any, **parameters: Any) -> Any:
        """Find a ground state.

        Args:
            bqm: A BinaryQuadraticModel.
            **parameters: Those of `quadlin.solve` in `self.parameters`. Others are dropped with a warning.

        Returns:
            A SampleSet of one sample. Its `info` has the `status`, `bound`, `gap` and `tolerance`.

        Raises:
            InputError, SolverError: As for `quadlin.solve`.
        """
        samples, info = self._solve(from_dimod(bqm), parameters)
        return dimod.SampleSet.from_samples_bqm(samples, bqm, info=info)

    def sample_cqm(self, cqm: Any, **parameters: Any) -> Any:
        """Find the best feasible sample of a constrained model.

        Args:
            cqm: A ConstrainedQuadraticModel on bits or on spins, with hard linear constraints.
            **parameters: As for `sample`.

        Returns:
            A SampleSet as from `sample`. It is empty if no solution is known.

        Raises:
            InputError, SolverError: As for `quadlin.from_dimod` and `quadlin.solve`.
        """
        samples, info = self._solve(from_dimod(cqm), parameters)
        sampleset = dimod.SampleSet.from_samples_cqm(samples, cqm)
        sampleset.info.update(info)
        return sampleset

    def _solve(self, problem: Problem, parameters: dict[str, Any]) -> tuple[list[Any], dict[str, Any]]:
        known = self.remove_unknown_kwargs(**parameters)
        result = solve(problem, **{name: value for name, value in known.items() if value is not None})
        if result.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            warnings.warn(f"not proved to be a ground state: the status is {result.status}", stacklevel=3)
        info = {
            key: result.to_dict()[key]
            for key in ("status", "bound", "gap", "tolerance", "method", "nodes", "seconds")
        }
        return [] if result.x is None else [result.sample], info
