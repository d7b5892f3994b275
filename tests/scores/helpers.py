"""Quick estimators, for tests whose subject is not the default model."""

from econml.dr import DRLearner
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge

from skpolicy import DRScores


def linear_learner(**models):
    defaults = {
        "model_regression": LinearRegression(),
        "model_propensity": LogisticRegression(),
        "model_final": Ridge(1e-6),
    }
    return DRLearner(**defaults | models)


def quick_stage(estimator=None, **settings):
    estimator = linear_learner() if estimator is None else estimator
    return DRScores(estimator, **{"cv": 2, "random_state": 0} | settings)
