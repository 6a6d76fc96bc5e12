"""Ways to stop a solve at an event or after counted work, so that no test depends on the machine's speed."""

import itertools
import threading

import quadlin as ql
from quadlin.runtime.control import Control
from quadlin.search.tree import Tree


def before_each_expansion(patch, action):
    """Call `action(tree)` whenever a tree is about to take back the children of a node."""
    replace = Tree.replace

    def acting(tree, lent, expansion):
        action(tree)
        return replace(tree, lent, expansion)

    patch.setattr(Tree, "replace", acting)


def stop_when(patch, condition, reason=ql.Status.INTERRUPTED):
    before_each_expansion(patch, lambda tree: condition(tree) and tree.search.control.stop(reason))


def stop_after(patch, expansions):
    """Each solve is then interrupted once its trees have taken back so many expansions."""

    def is_due(tree):
        stats = tree.search.stats
        stats.expansions = getattr(stats, "expansions", 0) + 1
        return stats.expansions == expansions

    stop_when(patch, is_due)


def limit_work(patch, seconds):
    """A time limit on the work that each tree counts, which is the same on any machine."""
    stop_when(patch, lambda tree: tree.work > seconds, ql.Status.TIME_LIMIT)


def count_looks_as_time(patch, seconds_per_look):
    """The clock then moves only when a thread of the search looks at it."""
    looks, now = itertools.count(1), [0.0]

    def elapsed(_):
        if threading.current_thread() is not threading.main_thread():
            now[0] = seconds_per_look * next(looks)
        return now[0]

    patch.setattr(Control, "elapsed", property(elapsed))
