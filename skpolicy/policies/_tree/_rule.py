"""A tree as the list of its leaves. The conditions that decide are those that print."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_

import numpy as np
import pandas as pd

from skpolicy._tables import Arms
from skpolicy.policies._tree._conditions import Column, Condition, Range, tell_apart
from skpolicy.solvers import Cuts, Node


@dataclass(frozen=True)
class Leaf:
    """Those who meet every condition on the `path` from the root get the arm with this `code`."""

    path: tuple[Condition, ...]
    code: int

    def __str__(self) -> str:
        merged = [
            str(reduce(and_, (step for step in self.path if step.column == column)))
            for column in dict.fromkeys(step.column for step in self.path)
        ]
        if len(merged) > 1:
            merged = [f"({text})" if text.endswith(" or missing") else text for text in merged]
        return " and ".join(merged) or "everybody"


Rule = Sequence[Leaf]


def to_rule(
    tree: Node | int, cuts: Cuts, columns: Sequence[tuple[Column, np.ndarray]], sizes: np.ndarray
) -> Rule:
    """Restate the cuts of `tree` in the terms of the `columns`, by the rows that reach each."""

    def walk(tree: Node | int, rows: np.ndarray, path: tuple[Condition, ...]) -> Iterator[Leaf]:
        if not isinstance(tree, Node):
            yield Leaf(path, tree)
            return
        column, values = columns[cuts.feature(tree.cut)]
        inside = cuts.inside(tree.cut)[rows]
        first, second = rows.compress(inside), rows.compress(~inside)
        larger = sizes[first].sum() >= sizes[second].sum()
        yes, no = tell_apart(column, values[first], values[second], larger)
        yield from walk(tree.inside, first, (*path, yes))
        yield from walk(tree.outside, second, (*path, no))

    return tuple(walk(tree, np.arange(len(sizes)), ()))


def columns_of(rule: Rule) -> dict[str, Column]:
    """Return the columns that `rule` splits on, by name."""
    return {step.column.name: step.column for leaf in rule for step in leaf.path}


def find_leaves(rule: Rule, table: pd.DataFrame) -> np.ndarray:
    """Return the place in `rule` of each row's leaf."""
    values = {name: column.read(table[name]) for name, column in columns_of(rule).items()}
    places = np.zeros(len(table), np.int8)
    for place, leaf in enumerate(rule[1:], 1):
        reached = reduce(and_, (step.holds(values[step.column.name]) for step in leaf.path))
        places += reached * np.int8(place)
    return places


def decide(rule: Rule, table: pd.DataFrame) -> np.ndarray:
    """Return the code of each row's arm."""
    return np.array([leaf.code for leaf in rule]).take(find_leaves(rule, table))


def name_decision(leaf: Leaf, arms: Arms) -> Hashable:
    """Return what `leaf` decides, in words or by the name of its arm."""
    return (arms or ("do not treat", "treat"))[leaf.code]


def write_rule(rule: Rule, arms: Arms) -> str:
    """Return `rule` with a line for each branch, indented by its depth."""
    branches = {leaf.path[: k + 1]: leaf for leaf in rule for k in range(len(leaf.path))}

    def words(step: Condition) -> str:
        # A leaf's condition leaves this out where fit saw no missing value.
        return (
            f"{step} or missing"
            if isinstance(step, Range) and step.missing and not step.column.had_missing
            else str(step)
        )

    lines = [
        f"{'    ' * (len(path) - 1)}if {words(path[-1])}:"
        + f" {name_decision(leaf, arms)}" * (path == leaf.path)
        for path, leaf in branches.items()
    ]
    return "\n".join(lines) or f"everybody: {name_decision(rule[0], arms)}"
