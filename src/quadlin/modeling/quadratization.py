"""Chooses the auxiliary variables that bring products of many bits down to degree 2, or 1 in a row."""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

from quadlin.modeling.polynomials import Monomial

Pair = tuple[int, int]


def shared_products(
    first: int, in_objective: Iterable[Monomial], in_rows: Iterable[Monomial]
) -> tuple[list[Pair], dict[Monomial, Monomial]]:
    """The factors of the new variables, which are numbered from `first`, and what each long monomial becomes.

    The pair that most monomials still have to lose becomes the next variable, and replaces it in them all.
    """
    degrees = {key: 2 for key in in_objective if len(key) > 2} | {key: 1 for key in in_rows if len(key) > 1}
    short = {key: key for key in degrees}
    users: dict[Pair, set[Monomial]] = defaultdict(set)
    for key in degrees:
        for pair in combinations(key, 2):
            users[pair].add(key)
    # A pair only loses users after it is queued, so an entry that is still true at the top is the best.
    queue = sorted((-len(keys), pair[::-1]) for pair, keys in users.items())
    factors: list[Pair] = []
    while queue:
        count, (b, a) = heapq.heappop(queue)
        if len(users[a, b]) < -count:
            if users[a, b]:
                heapq.heappush(queue, (-len(users[a, b]), (b, a)))
            continue
        auxiliary, partners = first + len(factors), set()
        factors.append((a, b))
        for key in list(users[a, b]):
            rest = [bit for bit in short[key] if bit not in (a, b)]
            short[key] = (*rest, auxiliary)
            users[a, b].remove(key)
            for bit in rest:
                for gone in (a, b):
                    users[min(bit, gone), max(bit, gone)].remove(key)
                if len(short[key]) > degrees[key]:
                    users[bit, auxiliary].add(key)
                    partners.add(bit)
        for bit in partners:
            heapq.heappush(queue, (-len(users[bit, auxiliary]), (auxiliary, bit)))
    # A product of the objective that has an auxiliary variable anyway would otherwise be linearized twice.
    auxiliaries: dict[Monomial, Monomial] = {pair: (first + k,) for k, pair in enumerate(factors)}
    return factors, auxiliaries | {key: auxiliaries.get(bits, bits) for key, bits in short.items()}
