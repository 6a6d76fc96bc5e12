"""What a long solve keeps outside its process: a checkpoint, a cluster and a certificate."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from quadlin.base.errors import InputError
from quadlin.base.files import check_path, check_target, exclusive
from quadlin.model.problem import check_problem
from quadlin.model.scaling import Scaling
from quadlin.modeling.mixed import AnyProblem
from quadlin.search.checkpoint_state import CheckpointState
from quadlin.search.run import Run
from quadlin.solving.certifying import Certifier, check_certifiable
from quadlin.solving.checkpoint import Checkpoint

File = str | os.PathLike[str] | None


def long_run_method(
    problem: AnyProblem, wanted: str, checkpoint: File, address: str | None, certificate: File
) -> str:
    """The method that can do what is asked. `address` is that of a Dask scheduler."""
    paths = [os.path.realpath(check_path(path)) for path in (checkpoint, certificate) if path is not None]
    if wanted == "heuristic" and not (address is None and certificate is None):
        raise InputError("the heuristic method has no tree for a cluster or a certificate; choose another")
    if address is not None and wanted == "milp":
        raise InputError(
            "a cluster runs quadlin's own trees and no MILP solver; leave out the scheduler, or else the "
            "formulation, the solver, its options, the protocol and the method milp"
        )
    if len(set(paths)) < len(paths):
        raise InputError(f"{certificate}: the checkpoint and the certificate need a file each")
    if certificate is not None:
        check_certifiable(check_problem(problem, "a certificate"), wanted)
    return wanted if certificate is None else "semidefinite"


class LongRun:
    """The stack closes it all again. `run` is the given one, joined to the cluster and the certificate."""

    def __init__(
        self,
        stack: ExitStack,
        problem: AnyProblem,
        run: Run,
        checkpoint: File,
        address: str | None,
        certificate: File,
    ) -> None:
        self.is_used = not (checkpoint is None and address is None and certificate is None)
        self.checkpoint: Checkpoint | None = None
        self.certifier: Certifier | None = None
        self.scaling: Scaling | None = None  # in which the files have the problem
        if checkpoint is not None or certificate is not None:
            stack.enter_context(run.control.delaying_termination())
        if address is not None:
            from quadlin.runtime.cluster import Cluster, ClusterParameters
            from quadlin.search.distributed.client import Distributor

            cluster = stack.enter_context(closing(Cluster(address, run.parameters[ClusterParameters])))
            run = replace(run, distribute=Distributor(cluster))
        if checkpoint is not None:
            check_target(checkpoint := check_path(checkpoint))
            stack.enter_context(exclusive(checkpoint))
            self.checkpoint = Checkpoint(checkpoint, problem, run, certificate is not None)
            self.scaling = self.checkpoint.scaling
        if certificate is not None:
            self.scaling = self.scaling or Scaling.of(check_problem(problem))
            self.certifier = Certifier(certificate, self.scaling)
            stack.enter_context(closing(self.certifier.proof_log))
            run = replace(run, log_proof=self.certifier.record)
        if self.checkpoint:
            self.checkpoint.begin(self.certifier.proof_log if self.certifier else None)
        self.run, self.state = run, self.checkpoint.state if self.checkpoint else CheckpointState()

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Around the search. However that ends, the checkpoint has it."""
        if self.checkpoint is None:
            yield
            return
        try:
            with self.checkpoint.refusing_damage():
                yield
        finally:
            self.checkpoint.save()
