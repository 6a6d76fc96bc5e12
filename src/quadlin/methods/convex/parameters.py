"""The parameters of the convex method."""

from quadlin.base.parameters import ParameterSet


class ConvexParameters(ParameterSet):
    rounds: int = 30  # of updates to the multipliers at one node, at most
    least_gain: float = 0.1  # they end once the next would close less than this share of the node's gap
    depth: int = 200  # of the stack of nodes
    first_plunge: float = 0.005  # the work for which the first call searches depth first
    plunge_share: float = 0.2  # a later one has this share of all the work so far,
    longest_plunge: float = 0.1  # up to this
    restart_share: float = 0.8  # a node with only this share of open variables may get a diagonal of its own
    restart_effort: float = 3  # if a plunge has so many times the work of that, and a short one failed
    heuristics: bool = True  # whether it searches neighbourhoods for solutions
    heuristic_share: float = 0.1  # of all the work, for those that find none
    new_switches: int = 30  # that one such search may turn on, beside those of the incumbent
    many_switches: int = 100  # with more, forward selection runs too, and comes before the root
    diagonal_share: float = 0.3  # of the time left, at most, for a diagonal
    longest_lattice: float = 1e4  # the expected work of an enumeration, beyond which it is left out
    lattice_seconds: float = 2e-8  # the work of one of its nodes
    step_seconds: float = 4e-10  # the work of one step of the kernel
    call_seconds: float = 5e-4  # of one call to it
    setup_seconds: float = 4e-3  # of a relaxation,
    cube_seconds: float = 4e-9  # and of the cube of its size
