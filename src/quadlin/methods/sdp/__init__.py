"""Branch and bound on the low-rank semidefinite bound with hypermetric cuts. docs/method.md explains it.

Throughout, the problem is to maximize s'Cs over spins, and X = VV' stands for ss'.
"""
