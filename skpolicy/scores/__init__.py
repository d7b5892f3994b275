"""The EconML stage: from raw tables to each row's effect, its cost and the means to judge them."""

from skpolicy._compatibility import publish
from skpolicy._tables import make_target

from ._default._effect import EffectModel
from ._default._regressor import BlendedRegressor
from ._econml._known import KnownOutcome, KnownPropensity
from ._stage import DRScores, transform_for_allocation

__all__ = ["DRScores", "make_target"]

# The last four are no API, but fitted stages hold them, so their names must stay.
publish(__name__, DRScores, EffectModel, KnownOutcome, KnownPropensity, BlendedRegressor)
Stack = BlendedRegressor  # Its name in the pickles of format 1.
