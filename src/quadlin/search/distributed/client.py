"""Grows a tree on a cluster. The open nodes stay here, and each idle thread borrows a few for a time."""

import pickle
import secrets
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any
from weakref import WeakKeyDictionary

from quadlin.base.errors import SolverError
from quadlin.base.parameters import ParameterSet
from quadlin.runtime.cluster import Cluster, Ended
from quadlin.search.distributed.worker import Outcome, Task, TreeData, work_on
from quadlin.search.tree import Expansion, Tree, TreeParameters


class DistributionParameters(ParameterSet):
    task_seconds: float = 1.0  # the length of a task
    seconds_per_thread: float = 0.02  # or this for each thread if that is more, so that none has to wait
    scarce_share: float = 0.1  # of that length, while too few nodes are open for all the threads
    most_nodes: int = 64  # in one task
    most_losses: int = 20  # in a row for each thread; after that, it is the tasks that kill the workers


class _Dispatcher:
    """Deals one tree's nodes out, and takes their children back."""

    def __init__(self, cluster: Cluster, tree: Tree[Any]) -> None:
        self._cluster, self._key = cluster, secrets.token_hex(16)
        self._parameters = tree.search.parameters[DistributionParameters]
        self._method = pickle.dumps(TreeData.of(tree.search, tree.brancher))
        self._seeds = tree.search.run.rng.spawn(1)[0]
        self._informed: set[str] = set()  # the workers that have the method
        self._share, self._losses, self._most_threads = 1, 0, 1

    def dispatch(self, tree: Tree[Any], work_left: float) -> None:
        search, idle, parameters = tree.search, self._cluster.idle(), self._parameters
        threads = len(idle) + self._cluster.busy
        self._cluster.want(tree.waiting + self._cluster.busy)
        self._most_threads = max(self._most_threads, threads)
        for worker in idle:
            memory = 0 if tree.is_full else search.parameters[TreeParameters].memory
            if not (nodes := tree.lend(max(1, min(self._share, tree.waiting // threads)))):
                return
            limit, seed = search.control.remaining, int(self._seeds.integers(2**62))
            seconds = max(parameters.task_seconds, parameters.seconds_per_thread * threads)
            seconds *= parameters.scarce_share if tree.waiting < threads else 1
            seconds = min(seconds, work_left, limit / 2)
            cutoffs = search.cutoff, search.exact_cutoff
            task = pickle.dumps(Task(nodes, search.x, *cutoffs, seconds, limit, memory, seed))
            method = None if worker in self._informed else self._method
            self._cluster.submit(worker, (nodes, seconds), work_on, self._key, method, task)

    def take_back(self, tree: Tree[Any], ended: Ended) -> bool:
        """Returns whether the heuristic is due. The nodes of a lost task are open as before."""
        nodes, seconds = ended.label
        self._losses = self._losses + 1 if ended.lost else 0
        if ended.value is None:
            self._informed.discard(ended.worker)
            tree.replace(nodes, Expansion(nodes, 0, 0.0))
            if self._losses > self._parameters.most_losses * self._most_threads:
                raise SolverError(f"{self._losses} tasks in a row lost their workers; these may lack memory")
            return False
        self._informed.add(ended.worker)
        outcome: Outcome = pickle.loads(ended.value)
        if outcome.x is not None:  # first, for the task has dropped what this beats
            tree.search.offer(outcome.x)
        # A task should get about as many nodes as it can finish: the others travel there and back in vain.
        more, fewer = min(2 * self._share, self._parameters.most_nodes), max(1, self._share * 3 // 4)
        self._share = more if outcome.seconds < seconds else fewer
        return tree.replace(nodes, outcome.expansion)


class Distributor:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._dispatchers = cluster, WeakKeyDictionary[Tree[Any], _Dispatcher]()

    def __call__(self, tree: Tree[Any], end: float) -> None:
        """Until the search is done, or the tree has had this much work in all."""
        cluster, search = self._cluster, tree.search
        if tree not in self._dispatchers:
            self._dispatchers[tree] = _Dispatcher(cluster, tree)
        dispatcher, calls = self._dispatchers[tree], list[Future[None]]()
        with ThreadPoolExecutor(1, "quadlin-heuristic") as heuristic:
            while not search.done and ((tree.work < end and tree.waiting) or cluster.busy):
                if tree.work < end:
                    dispatcher.dispatch(tree, end - tree.work)
                for ended in cluster.ended():
                    if dispatcher.take_back(tree, ended) and all(call.done() for call in calls):
                        calls.append(heuristic.submit(tree.improve))
            for nodes, _ in cluster.abandon():
                tree.replace(nodes, Expansion(nodes, 0, 0.0))
        for call in calls:
            call.result()
