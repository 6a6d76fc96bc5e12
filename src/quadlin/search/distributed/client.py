"""Grows a tree on a cluster. The open nodes stay here, and each idle thread borrows a few for a time."""

import pickle
import secrets
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any
from weakref import WeakKeyDictionary

from quadlin.base.errors import SolverError
from quadlin.runtime.cluster import Cluster, Ended
from quadlin.search.distributed.worker import Method, Outcome, Task, work_on
from quadlin.search.tree import Expansion, Tree

# A task takes this long, or so long for each thread if that is more, so that they do not wait for their turn.
_TASK_SECONDS, _SECONDS_PER_THREAD = 1.0, 0.02
# While too few nodes are waiting for all threads, a task takes this share of that.
_SCARCE = 0.1
# A task gets at most so many nodes.
_MOST_NODES = 64
# Each thread may lose so many tasks in a row. After that, it is the tasks that kill the workers.
_MOST_LOSSES = 20


def task_seconds(waiting: int, threads: int) -> float:
    return max(_TASK_SECONDS, _SECONDS_PER_THREAD * threads) * (_SCARCE if waiting < threads else 1)


def node_count(share: int, waiting: int, threads: int) -> int:
    return max(1, min(share, waiting // threads))


def next_share(share: int, used_up: bool) -> int:
    """A task should get about as many nodes as it can finish: the others travel there and back in vain."""
    return min(2 * share, _MOST_NODES) if used_up else max(1, share * 3 // 4)


class _Dispatcher:
    """Deals one tree's nodes out, and takes their children back."""

    def __init__(self, cluster: Cluster, tree: Tree[Any]) -> None:
        self._cluster, self._key = cluster, secrets.token_hex(16)
        self._method = pickle.dumps(Method.of(tree.search, tree.brancher))
        self._seeds = tree.search.run.rng.spawn(1)[0]
        self._informed: set[str] = set()  # the workers that have the method
        self._share, self._losses, self._most_threads = 1, 0, 1

    def deal(self, tree: Tree[Any], work_left: float) -> None:
        search, idle = tree.search, self._cluster.idle()
        threads = len(idle) + self._cluster.busy
        self._cluster.want(tree.waiting + self._cluster.busy)
        self._most_threads = max(self._most_threads, threads)
        for worker in idle:
            depth_first = tree.is_full
            if not (nodes := tree.lend(node_count(self._share, tree.waiting, threads))):
                return
            limit, seed = search.control.remaining, int(self._seeds.integers(2**62))
            seconds = min(task_seconds(tree.waiting, threads), work_left, limit / 2)
            cutoff, reach = search.cutoff, search.reach
            task = pickle.dumps(Task(nodes, search.x, cutoff, reach, seconds, limit, depth_first, seed))
            method = None if worker in self._informed else self._method
            self._cluster.submit(worker, (nodes, seconds), work_on, self._key, method, task)

    def take_back(self, tree: Tree[Any], ended: Ended) -> bool:
        """Returns whether it is the heuristic's turn. The nodes of a lost task are open as before."""
        nodes, seconds = ended.label
        self._losses = self._losses + 1 if ended.lost else 0
        if ended.value is None:
            self._informed.discard(ended.worker)
            tree.replace(nodes, Expansion(nodes, 0, 0.0))
            if self._losses > _MOST_LOSSES * self._most_threads:
                raise SolverError(f"{self._losses} tasks in a row lost their workers; these may lack memory")
            return False
        self._informed.add(ended.worker)
        outcome: Outcome = pickle.loads(ended.value)
        if outcome.x is not None:  # first, for the task has dropped what this beats
            tree.search.offer(outcome.x)
        self._share = next_share(self._share, used_up=outcome.seconds < seconds)
        return tree.replace(nodes, outcome.expansion)


class Distributor:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._dealers = cluster, WeakKeyDictionary[Tree[Any], _Dispatcher]()

    def __call__(self, tree: Tree[Any], end: float) -> None:
        """Until the search is done, or the tree has had this much work in all."""
        cluster, search = self._cluster, tree.search
        if tree not in self._dealers:
            self._dealers[tree] = _Dispatcher(cluster, tree)
        dealer, turns = self._dealers[tree], list[Future[None]]()
        with ThreadPoolExecutor(1, "quadlin-heuristic") as heuristic:
            while not search.done and (tree.work < end or cluster.busy):
                if tree.work < end:
                    dealer.deal(tree, end - tree.work)
                for ended in cluster.ended():
                    if dealer.take_back(tree, ended) and all(turn.done() for turn in turns):
                        turns.append(heuristic.submit(tree.improve))
            for nodes, _ in cluster.abandon():
                tree.replace(nodes, Expansion(nodes, 0, 0.0))
        for turn in turns:
            turn.result()
