"""Sums in a fixed order, however the terms are shared out.

The order is that of one binary tree over the terms, made by halving. Workers are only ever given
whole subtrees, so every way of cutting the tree adds the same numbers in the same pairs.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple


class Span(NamedTuple):
    """The subtree over terms `start` up to `stop`."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    def holds(self, other: "Span") -> bool:
        return self.start <= other.start and other.stop <= self.stop

    def halves(self) -> tuple["Span", "Span"]:
        middle = (self.start + self.stop + 1) // 2
        return Span(self.start, middle), Span(middle, self.stop)


def cut(span: Span, is_small: Callable[[Span], bool]) -> Iterator[Span]:
    """From left to right, the largest subtrees that are small or single terms."""
    if span.size == 1 or is_small(span):
        yield span
    else:
        for half in span.halves():
            yield from cut(half, is_small)


def add_terms(span: Span, term: Callable[[int], Any]) -> Any:
    if span.size == 1:
        return term(span.start)
    left, right = span.halves()
    return add_terms(left, term) + add_terms(right, term)


def add_parts(span: Span, parts: Mapping[Span, Any]) -> Any:
    """The sum over `span`, given the sums of subtrees that cover it."""
    if span in parts:
        return parts[span]
    left, right = span.halves()
    return add_parts(left, parts) + add_parts(right, parts)
