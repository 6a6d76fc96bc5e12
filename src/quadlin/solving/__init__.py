"""One solve from its arguments to its result: presolve, the scheduler, checkpoints and certificates."""
