"""Passages that several docstrings share."""

from collections.abc import Callable
from inspect import cleandoc
from textwrap import dedent
from typing import TypeVar

_Target = TypeVar("_Target")


def documented(**passages: str) -> Callable[[_Target], _Target]:
    """Return a decorator that puts each of `passages` in the place of ``%(name)s``."""

    def fill(target: _Target) -> _Target:
        target.__doc__ = cleandoc(target.__doc__ or "") % {k: dedent(passages[k]) for k in passages}
        return target

    return fill
