"""Methods that use an LP or MILP solver. It gets numerically safe rows, and its answers are checked."""
