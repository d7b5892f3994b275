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


def dr_scores(table, y):
    """Return the AIPW scores, by the textbook's formula."""
    arm, outcome, e = y["treatment"], y["outcome"], table["propensity"]
    residuals = arm * (outcome - table["mu1"]) / e - (1 - arm) * (outcome - table["mu0"]) / (1 - e)
    return (table["mu1"] - table["mu0"] + residuals).to_numpy()


def dr_spend(table, y):
    return table["cost"] + y["treatment"] / table["propensity"] * (y["cost"] - table["cost"])
