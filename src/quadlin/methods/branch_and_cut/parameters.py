"""The parameters of branch and cut."""

from quadlin.base.parameters import ParameterSet


class BranchAndCutParameters(ParameterSet):
    root_work: float = 0.05  # one call gives the root so much, and at least one round
    rounds: int = 6  # of separation at a node with a fractional point, at most
    least_gain: float = 0.05  # they end with one that closes less than this share of the node's gap
    plunge: int = 50  # nodes that one call searches depth first
    plunge_share: float = 0.5  # it leaves a node that has lost more than this share of the first one's gap
    reliable: int = 2  # observations, from which a pseudocost is trusted
    strong_candidates: int = 8  # for strong branching at one node, at most
    strong_iterations: int = 30  # of the simplex method for each child
    strong_share: float = 0.4  # of all the work, beyond which there is none
    split_groups: bool = True  # whether a one-hot group may be split into two sets of like values
    symmetry: bool = True  # whether interchangeable values are branched on once
    smaller_lp: float = 0.7  # the LP is built anew once only this share of its integers is open in the tree
    heuristics: bool = True  # whether it dives, and searches neighbourhoods
    heuristic_share: float = 0.15  # of all the work
    neighbourhood_nodes: int = 150  # in one such search
