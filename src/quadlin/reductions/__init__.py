"""Presolve: smaller problems with the same optimum, each with its postsolve step. All maximize."""
