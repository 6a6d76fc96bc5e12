"""The parameters of the semidefinite method. They were tuned on generated problems of 85 to 280 spins."""

from quadlin.base.parameters import ParameterSet


class SemidefiniteParameters(ParameterSet):
    """When a node branches."""

    leaf_size: int = 14  # a node of this many spins is enumerated
    symmetry: bool = True  # whether rows put interchangeable values in order
    rounding: bool = True  # whether V is rounded into solutions
    hyperplanes: int = 8  # for one such rounding
    heuristic_rounds: int = 120  # the heuristics run again after this many rounds, or about eight nodes
    most_rounds: int = 120  # at one node
    least_rounds: int = 3  # before a node may branch
    least_root_rounds: int = 8  # the same at the root
    patience: int = 10  # a node branches if so many rounds at the latest rate would not close it
    root_patience: int = 30  # the same at the root
    fast_gain: float = 0.002  # but not while a round gains this for each spin, which children would repeat
    most_failures: int = 5  # of attempts to prove a node's bound
    caution: float = 1.3  # after one, the estimate must gain this many times what the attempt lost
    forgetting: float = 0.9  # that demand shrinks by this factor in each round
    aligned: float = 0.9  # X counts as nearly ss' if every spin is this well aligned with the reference
    notable_share: float = 0.2  # an open node proves its own bound only if that removes this share of its gap
    slow_root: int = 300  # a root with more spins takes long enough for a time limit to end there
    decided_variance: float = 0.6  # below this variance of the number of ones, that number is branched on
    decodes: bool = False  # whether the decoder tries to finish each open node; for the k best it always does
    decoding_steps: int = 2000  # at such a node, for each entry of its matrix
    decoder_call: int = 10_000_000  # its steps between two looks at the clock
    point_steps: int = 2000  # what a point that it finds costs; one that joins the pool earns more
    step_seconds: float = 2e-9  # the work of one such step
    entry_seconds: float = 2e-7  # the work of a round, for each entry of the matrix
    rows_seconds: float = 1.5e-3  # what any rows add to that
    least_seconds: float = 7e-4  # the least work of a round


class RelaxationParameters(ParameterSet):
    """The rounds at one node."""

    penalty: float = 2.5  # of the augmented Lagrangian
    updates: int = 2  # of the multipliers in a round
    steps: int = 6  # of L-BFGS before each update; V need only keep up with the multipliers
    soft_penalty: float = 0.3  # with this and fixed multipliers, V soon becomes stationary, as a proof needs
    settling_steps: int = 30  # in the first try to make it so
    most_settlings: int = 5  # tries, each longer than the last
    refit_rounds: int = 6  # between two changes of the rank of V; too low a rank ruins the bound
    spare_columns: int = 12  # beyond those that V uses
    least_use: float = 0.01  # the squared singular value from which a column counts as used
    noise: float = 0.003  # added to V at such a change
    triangle_rounds: int = 2  # the first rounds, in which no larger cuts are separated
    new_triangles: int = 3  # in a round, for each spin
    new_larger: int = 4  # the same for the larger cuts
    searches: int = 8  # local searches for those, for each spin
