"""The parameters of branch and cut."""

from quadlin.base.parameters import ParameterSet


class BranchAndCutParameters(ParameterSet):
    root_work: float = 0.05  # one call gives the root so much, and at least one round
    rounds: int = 6  # of separation at a node with a fractional point, at most
    least_gain: float = 0.05  # they end with one that closes less than this share of the node's gap
    plunge_work: float = 0.08  # for which one call searches depth first
    dive: int = 100  # nodes of a dive that may go on for as long again, or for longer without a solution
    plunge_share: float = 0.5  # it leaves a node that has lost more than this share of the first one's gap
    reliable: int = 2  # observations, from which a pseudocost is trusted
    strong_candidates: int = 8  # for strong branching at one node, at most
    strong_iterations: int = 30  # of the simplex method for each child
    strong_share: float = 0.4  # of all the work, beyond which HiGHS does none
    split_groups: bool = True  # whether a one-hot group may be split into two sets of like values
    symmetry: bool = True  # whether interchangeable values are branched on once
    restart_share: float = 0.8  # the model is built anew once only this share of its integers is open
    probing_share: float = 0.2  # of all the work, for LP probing at the root
    probing_discount: float = 0.2  # a probe that fixes its bit counts with this share of its work
    largest_tableau: int = 400_000  # entries, up to which a dense tableau takes the place of HiGHS
    first_nodes: int = 40  # that HiGHS gets in any case
    depth: int = 64  # of the stack of tableaus
    heuristics: bool = True  # whether it searches neighbourhoods for solutions
    heuristic_share: float = 0.25  # of all the work, for those that find none
    root_effort: float = 8  # after the root, its work counts so many times over for that share
    neighbourhood_work: float = 0.04  # of one such search, at least
    early_work: float = 4  # beyond this, the shares of probing and of those searches shrink
    node_seconds: float = 3e-4  # the work of a node, beside that of its LP
    setup_seconds: float = 6e-3  # of building a model and its LP,
    product_seconds: float = 1e-7  # and of each entry of its tables
    step_seconds: float = 2.5e-10  # of one step on a tableau
