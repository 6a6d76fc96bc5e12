"""Multiplies polynomials out, in exact arithmetic. Models, OPB files and Pyomo's expressions all use this."""

from collections.abc import Container, Iterable
from fractions import Fraction
from typing import Any, TypeVar

from quadlin.base.errors import InputError

# Variables in rising order, which stand for their product. The constant has none.
Monomial = tuple[int, ...]
Number = TypeVar("Number", bound=int | Fraction)
Polynomial = dict[Monomial, Number]
MOST_DEGREE = 100
# A spin, a complement or an integer is a sum, so its products multiply out: in one term, and in all.
MOST_PER_TERM, MOST_PRODUCTS = 2**12, 5_000_000


def multiply(
    left: Polynomial[Any], right: Polynomial[Any], non_binary: Container[int] = ()
) -> Polynomial[Any]:
    """The product, in which x·x is x unless the variable is `non_binary`."""
    product: Polynomial[Any] = {}
    for first, a in left.items():
        for second, b in right.items():
            key = first + second
            if first and second and first[-1] >= second[0]:
                key = tuple(sorted([*first, *(k for k in second if k in non_binary or k not in first)]))
            product[key] = product.get(key, 0) + a * b
    return product


def add(parts: Iterable[Polynomial[Number]]) -> Polynomial[Number]:
    total: Polynomial[Any] = {}
    for part in parts:
        for key, value in part.items():
            total[key] = total.get(key, 0) + value
    return total


def size_fault(degree: int, products: int) -> str | None:
    """What is wrong with a term of this degree that multiplies out to so many products of bits."""
    if degree > MOST_DEGREE:
        return f"has degree {degree:,}; the limit is {MOST_DEGREE}"
    if products > MOST_PER_TERM:
        return (
            f"has degree {degree}, and multiplies out to over {MOST_PER_TERM:,} products of bits; "
            f"the limit is that of {MOST_PER_TERM.bit_length() - 1} spins or complements"
        )
    return None


def check_total(products: int) -> None:
    if products > MOST_PRODUCTS:
        raise InputError(
            f"the terms multiply out to more than the limit of {MOST_PRODUCTS:,} products of bits"
        )
