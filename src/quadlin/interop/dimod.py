"""A dimod sampler that returns a proved ground state, or the lowest states."""

import warnings
from typing import Any

import numpy as np

from quadlin.base.errors import InputError, require
from quadlin.model.result import Status
from quadlin.modeling import dimod_models
from quadlin.modeling.constructors import from_dimod
from quadlin.modeling.continuous import completed
from quadlin.modeling.general import CONTINUOUS
from quadlin.modeling.mixed import AnyProblem
from quadlin.solving.api import solve
from quadlin.solving.kbest.api import best_solutions

dimod = require("dimod", "dimod")

_SHARED = ("time_limit", "threads", "seed", "initial")
_FOR_ONE, _FOR_LIST = ("gap", "target", "method", "formulation", "weights", "solver"), ("count", "within")
_INFO = ("status", "bound", "gap", "tolerance", "method", "nodes", "seconds")


class QuadlinSampler(dimod.Sampler, dimod.PolySampler):  # type: ignore[name-defined, misc]
    """`info["status"]` is "optimal" if the samples are proved; anything else but "infeasible" also warns."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in (*_SHARED, *_FOR_ONE, *_FOR_LIST)}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(self, bqm: Any, **parameters: Any) -> Any:
        """Find a ground state, or with `count` or `within`, the lowest states.

        Args:
            bqm: A BinaryQuadraticModel.
            **parameters: Those of `quadlin.solve` or `quadlin.best_solutions` that are in `self.parameters`.
                Others are dropped with a warning. `within=0` gives all the ground states.

        Returns:
            A SampleSet of distinct samples. Its `info` has the `status`, `bound`, `gap` and `tolerance`, and
            for a list the `unlisted_bound`, which no other state is below.

        Raises:
            InputError, SolverError: As for `quadlin.solve`.
        """
        samples, info = self._solve(from_dimod(bqm), parameters)
        return dimod.SampleSet.from_samples_bqm(samples, bqm, info=info)

    def sample_cqm(self, cqm: Any, **parameters: Any) -> Any:
        """Find the best feasible sample of a constrained model.

        Args:
            cqm: A ConstrainedQuadraticModel with variables of any type, and hard or soft constraints.
            **parameters: As for `sample`.

        Returns:
            A SampleSet as from `sample`. It is empty if no solution is known. If dimod's own tolerance
            makes a sample infeasible, there is a warning.

        Raises:
            InputError, SolverError: As for `quadlin.from_dimod` and `quadlin.solve`.
        """
        samples, info = self._solve(from_dimod(cqm), parameters)
        sampleset = dimod.SampleSet.from_samples_cqm(_with_real_variables(cqm, samples), cqm)
        sampleset.info.update(info)
        if len(sampleset) and not sampleset.record.is_feasible.all():
            warnings.warn(
                "dimod calls a sample infeasible that is within quadlin's tolerance, which is 1e-9 of a "
                "constraint's largest coefficient, or 1e-6 with real variables; rescale that constraint",
                stacklevel=2,
            )
        return sampleset

    def sample_dqm(self, dqm: Any, **parameters: Any) -> Any:
        """Find the best cases of a discrete model.

        Args:
            dqm: A DiscreteQuadraticModel.
            **parameters: As for `sample`.

        Returns:
            A SampleSet as from `sample`, with the number of each variable's case.

        Raises:
            InputError, SolverError: As for `quadlin.from_dimod` and `quadlin.solve`.
        """
        samples, info = self._solve(from_dimod(dqm), parameters)
        energies = dqm.energies(samples) if samples else []
        return dimod.SampleSet.from_samples(samples, "DISCRETE", energies, info=info)

    def sample_poly(self, polynomial: Any, **parameters: Any) -> Any:
        """Find a ground state of any degree. `sample_hising` and `sample_hubo` come here too.

        Args:
            polynomial: A BinaryPolynomial.
            **parameters: As for `sample`.

        Returns:
            A SampleSet as from `sample`.

        Raises:
            InputError, SolverError: As for `quadlin.from_polynomial` and `quadlin.solve`.
        """
        samples, info = self._solve(from_dimod(polynomial), parameters)
        energies = polynomial.energies(samples) if samples else []
        return dimod.SampleSet.from_samples(samples, polynomial.vartype, energies, info=info)

    def _solve(self, problem: AnyProblem, parameters: dict[str, Any]) -> tuple[list[Any], dict[str, Any]]:
        known = self.remove_unknown_kwargs(**parameters)
        given = {name: value for name, value in known.items() if value is not None}
        if given.keys().isdisjoint(_FOR_LIST):
            best, claim, own = solve(problem, **given), "a ground state", {}
            samples = [] if best.x is None else [best.sample]
        else:
            for name in given.keys() & _FOR_ONE:
                raise InputError(f"{name} is for one sample, and does not go with count or within")
            found = best_solutions(problem, **given)
            best, claim, samples = found.best, "the lowest states", [*found.samples]
            own = {"status": found.status.value, "unlisted_bound": found.bound}
        document = best.to_dict()
        info = {key: document[key] for key in _INFO} | own
        if info["status"] not in (Status.OPTIMAL, Status.INFEASIBLE):
            warnings.warn(f"not proved to be {claim}: the status is {info['status']}", stacklevel=3)
        return samples, info


def _with_real_variables(cqm: Any, samples: list[Any]) -> Any:
    """A solve leaves out the slacks and constants, and dimod wants every variable."""
    if not samples:
        return np.empty((0, len(cqm.variables))), list(cqm.variables)
    if len(samples[0]) == len(cqm.variables):
        return samples
    model = dimod_models.from_object(cqm)
    discrete = [name for name, kind in zip(cqm.variables, model.kinds, strict=True) if kind != CONTINUOUS]
    values = [completed(model, np.array([sample[name] for name in discrete])) for sample in samples]
    return np.array(values), list(cqm.variables)
