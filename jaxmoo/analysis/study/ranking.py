"""Algorithms in order, with the groups that the tests cannot tell apart."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from string import ascii_letters
from typing import NamedTuple

import numpy as np

from jaxmoo.analysis.study import statistics


class Ranking(NamedTuple):
    """Two algorithms share a group exactly if no test found them to differ."""

    values: dict[str, float]  # from the best, which is the lowest
    groups: list[list[str]]  # none if nothing was tested

    def place(self, name: str) -> int:
        """Equal values share a place."""
        return 1 + sum(value < self.values[name] for value in self.values.values())

    def letters(self, name: str, gap: str = "") -> str:
        """A letter for each of its groups, and `gap` for each of the others."""
        marks = (ascii_letters[i % 52] + "'" * (i // 52) for i in range(len(self.groups)))
        return "".join(mark if name in group else gap for mark, group in zip(marks, self.groups, strict=True))

    def peers(self, name: str) -> list[str]:
        """Those that cannot be told apart from it."""
        return [other for other in self.values if other != name and any({name, other} <= {*g} for g in self.groups)]


class Overall(NamedTuple):
    ranking: Ranking  # by mean rank
    problems: int
    p: float  # of Friedman's test, or for two algorithms of the sign test
    critical: float | None  # Nemenyi's critical difference, from three algorithms up


def on_problem(medians: Mapping[str, np.ndarray], contrasts: Sequence[statistics.Contrast]) -> Ranking:
    """By median. Of equal medians, the one whose runs win more often comes first."""
    won = dict.fromkeys(medians, 0.0)
    for each in contrasts:
        won[each.better] += each.effect
        won[each.worse] += 1 - each.effect
    order = sorted(medians, key=lambda name: (medians[name], -won[name]))
    differing = [(each.better, each.worse) for each in contrasts if each.significant]
    return Ranking({name: float(medians[name]) for name in order}, groups(order, differing) if contrasts else [])


def across_problems(names: Sequence[str], medians: np.ndarray) -> Overall:
    """From a row of medians for each problem. Pairs are compared only if the algorithms differ as a whole."""
    ranks, p = statistics.friedman(medians)
    values = dict(sorted(zip(names, ranks.tolist(), strict=True), key=lambda pair: pair[1]))
    critical = None if p is None else statistics.critical_difference(len(names), len(medians))
    p = statistics.sign_test(*medians.T) if p is None else p
    pairs = itertools.combinations(values, 2) if p < statistics.LEVEL else ()
    differing = [(a, b) for a, b in pairs if values[b] - values[a] >= (critical or 0)]
    return Overall(Ranking(values, groups(list(values), differing)), len(medians), p, critical)


def groups(order: Sequence[str], differing: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The largest sets without a differing pair, from the best. They can overlap, and can skip a place."""
    found = {frozenset(range(len(order)))}
    for pair in sorted(sorted(map(order.index, pair)) for pair in differing):
        split = {group for group in found if group.issuperset(pair)}
        found -= split
        parts = {group - {i} for group in split for i in pair}
        found |= {part for part in parts if not any(part <= kept for kept in found)}
    return [[order[i] for i in group] for group in sorted(map(sorted, found))]
