"""The EconML stage: from raw tables to each row's effect, its cost and the means to judge them."""

from skpolicy._compatibility import publish
from skpolicy._tables import OutOfFoldNote, make_target

from ._default._effect import EffectModel
from ._default._first_format import Stack
from ._default._propensity import PropensityModel
from ._default._regressor import BlendedRegressor
from ._econml._known import ExpectedValue, KnownOutcome, KnownPropensity
from ._progress import collect
from ._refit import nuisance_matrix, refit_nuisances
from ._stage import DRScores, score_rows
from ._study import deal_folds

__all__ = ["DRScores", "make_target"]

publish(__name__, DRScores)
# These are no API, but pickles hold them, so their names must stay.
publish(__name__, BlendedRegressor, EffectModel, PropensityModel, OutOfFoldNote)
publish(__name__, ExpectedValue, KnownOutcome, KnownPropensity)
