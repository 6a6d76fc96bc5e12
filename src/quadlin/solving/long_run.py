"""What a long solve keeps outside its process: a checkpoint, a cluster and a certificate."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from quadlin.base.errors import InputError
from quadlin.base.files import check_path, check_target, exclusive
from quadlin.model.problem import Problem
from quadlin.model.scaling import Scaling
from quadlin.search.run import Run
from quadlin.solving.certifying import Certifier, check_certifiable
from quadlin.solving.checkpoint import Checkpoint

File = str | os.PathLike[str] | None


class LongRun:
    def __init__(
        self, checkpoint: File = None, scheduler: str | None = None, certificate: File = None
    ) -> None:
        self._paths = [None if path is None else check_path(path) for path in (checkpoint, certificate)]
        self._scheduler = scheduler
        self.checkpoint: Checkpoint | None = None
        self.certifier: Certifier | None = None

    def method(self, problem: Problem, wanted: str) -> str:
        """The method that can do what is asked."""
        checkpoint, certificate = self._paths
        if self._scheduler is not None and wanted == "milp":
            raise InputError(
                "a cluster runs quadlin's own trees and no MILP solver; leave out the scheduler, or else the "
                "formulation, the solver, its options, the protocol and the method milp"
            )
        if certificate is None:
            return wanted
        if checkpoint is not None and os.path.realpath(checkpoint) == os.path.realpath(certificate):
            raise InputError(f"{certificate}: the checkpoint and the certificate need a file each")
        check_certifiable(problem, wanted)
        return "semidefinite"

    def open(self, stack: ExitStack, problem: Problem, run: Run) -> Scaling | None:
        """Returns the units in which any files have the problem. The stack closes it all again."""
        (checkpoint, certificate), proof_log, scaling = self._paths, None, None
        if checkpoint is not None or certificate is not None:
            stack.enter_context(run.control.delaying_termination())
        if self._scheduler is not None:
            from quadlin.runtime.cluster import Cluster
            from quadlin.search.distributed.client import Distributor

            run.spread = Distributor(stack.enter_context(closing(Cluster(self._scheduler))))
        if checkpoint is not None:
            check_target(checkpoint)
            stack.enter_context(exclusive(checkpoint))
            self.checkpoint = Checkpoint(checkpoint, problem, run, certificate is not None)
            scaling = self.checkpoint.scaling
        if certificate is not None:
            self.certifier = Certifier(certificate, scaling := scaling or Scaling.of(problem))
            proof_log, run.record = (
                stack.enter_context(closing(self.certifier.proof_log)),
                self.certifier.record,
            )
        if self.checkpoint:
            self.checkpoint.begin(proof_log)
        return scaling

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
