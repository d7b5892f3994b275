"""The EconML stage: from raw tables to each row's effect, its cost and the means to judge them."""

from skpolicy._publish import publish
from skpolicy.scores._effect import EffectModel
from skpolicy.scores._known import KnownOutcome, KnownPropensity
from skpolicy.scores._stack import Stack
from skpolicy.scores._stage import DRScores
from skpolicy.scores._target import make_target

__all__ = ["DRScores", "make_target"]

# The last four are no API, but fitted stages hold them, so their names must stay.
publish(__name__, DRScores, EffectModel, KnownOutcome, KnownPropensity, Stack)
