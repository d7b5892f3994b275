"""Net welfare as a scikit-learn scorer."""

from dataclasses import dataclass
from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

from skpolicy.evaluation._split import split_estimator
from skpolicy.policies import check_cost_price


@dataclass(frozen=True, repr=False)
class _WelfareScorer:
    cost_price: float

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        treatment: Any = None,
    ) -> float:
        stage, decider = split_estimator(estimator)
        given = {"sample_weight": sample_weight, "treatment": treatment}
        return decider.net_welfare(stage.transform(X), X, y, self.cost_price, **given)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        for name in "sample_weight", "treatment":
            request.score.add_request(param=name, alias=True)
        return request

    def _accept_sample_weight(self) -> bool:
        return True  # scikit-learn asks this of each scorer in a dict, unless routing is on.

    def __repr__(self) -> str:
        return f"make_welfare_scorer(cost_price={self.cost_price!r})"


def make_welfare_scorer(cost_price: float = 0.0) -> _WelfareScorer:
    """Make a scorer of held-out welfare per head, less the value of the money spent.

    Welfare alone tends to rise with the budget, so a search on it picks the largest. With a price
    on money, the search stops where one more unit of it buys less than `cost_price`.

    Parameters
    ----------
    cost_price : float, default=0.0
        What one unit of cost is worth in units of the outcome: 1 if both are the same money.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, for the ``scoring`` argument of `GridSearchCV` and its kin.
        If y holds realised spend, the spend is its doubly-robust estimate. With metadata routing
        on, the scorer asks for ``sample_weight`` and ``treatment``.

    Examples
    --------
    >>> from skpolicy import GLCPolicy
    >>> X = [[9.0, 4.0], [4.0, 1.0]]  # effect, cost
    >>> make_welfare_scorer(cost_price=1.0)(GLCPolicy().fit(X), X, [8.0, 3.0])
    3.0
    """
    check_cost_price(cost_price)
    return _WelfareScorer(float(cost_price))
