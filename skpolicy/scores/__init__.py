"""The EconML stage: from raw tables to each row's effect, its cost and the means to judge them."""

from skpolicy.scores._target import make_target

__all__ = ["make_target"]
