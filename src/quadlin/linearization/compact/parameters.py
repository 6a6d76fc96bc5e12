"""The parameters of the compact linearization and of its LP."""

from quadlin.base.parameters import ParameterSet


class CompactParameters(ParameterSet):
    """Which columns the model gets."""

    auxiliaries: bool = True  # whether products take the place of the columns that rows define as such
    squares: bool = True  # whether squares of integer sums are recovered
    sparsest_block: float = 40  # entries of a block's table for each of its products, at most
    most_blocks: float = 8  # for each variable; with more, all the blocks of a group share one column
    shortest_product_row: int = 8  # a shorter row keeps the columns for its products
    conflict_depth: float = 1.0  # a pair that cannot occur is worth this many ranges below its table's least
    probing_steps: int = 30_000_000  # entries of rows that the search for such pairs may visit
    most_conflicts: int = 2_000_000  # that it keeps


class SeparationParameters(ParameterSet):
    """Which rows the LP holds."""

    least_violation: float = 1e-5  # of a cut at a fractional point; the columns of blocks are about 1 wide
    exact_violation: float = 2e-9  # the same at an integral point
    root_weight: float = 0.5  # of the mean of the last points in the point that is separated at the root
    node_weight: float = 0.02  # the same at any other node
    memory: float = 0.5  # the weight of the old mean in the new one
    oldest: int = 8  # a row leaves the LP once it was slack for so many solves
    lazy_rows: float = 1.0  # with more inequalities than this for each column, none starts in the LP
    most_new_rows: float = 1.0  # from the pool in one round, for each column
    cycles: bool = True  # whether the root separates cycle inequalities
    longest_hull: int = 30  # columns of a row whose convex hull it separates,
    most_hull_points: int = 4000  # if no more points meet the row,
    most_hulls: int = 200  # and there are no more such rows
    most_root_rounds: int = 200  # of separation
    stall_rounds: int = 4  # they end when so many in a row
    stall_share: float = 0.02  # close less than this share of the gap
    solve_seconds: float = 1.5e-4  # the work of one solve,
    size_seconds: float = 3e-7  # and of each of its rows and columns,
    iteration_seconds: float = 1e-5  # and of each iteration,
    entry_seconds: float = 3e-9  # and of each entry in an iteration
    step_seconds: float = 2e-9  # the work of separation for each entry of a table or of the pool
