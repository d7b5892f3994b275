"""The rank-and-cut diagnostic, against HiGHS and a plain sort."""

import numpy as np
import pytest
from scipy.optimize import linprog

from skpolicy import GLCPolicy, diagnose_rank_cut
from skpolicy.datasets import make_simulation2


def test_a_binding_floor_against_highs():
    study = make_simulation2(500, random_state=0)
    v, w = study.effect, study.cost
    lp = linprog(-v, [w, -np.ones(500)], [500, -250], bounds=(0, 1))
    price, credit = -lp.ineqlin.marginals
    top = np.argsort(-v / w)[:250]
    moved, cut = lp.x - np.isin(np.arange(500), top), (v / w)[top[-1]]

    found = diagnose_rank_cut(GLCPolicy(1, 0.5), np.c_[v, w])
    assert (found.regime, found.has_feasible_cut) == (1, False)
    assert found.misallocated_share == pytest.approx(np.abs(moved).mean(), abs=2 / 500)
    assert found.welfare_loss == pytest.approx(moved @ v / 500, abs=v.max() / 500)
    assert found.crossing_cost == pytest.approx(credit / (price - cut))
    assert found.bound_term == pytest.approx(np.mean(w * np.abs(cut - price + credit / w)))
    assert found.net_loss == pytest.approx(found.welfare_loss + price * found.extra_spend)
    assert found.net_loss > 0
    assert "only by spending more" in str(found)
    units = found.units
    assert units.query("lp and not rank_cut")["cost"].max() < found.crossing_cost
    assert units.query("rank_cut and not lp")["cost"].min() > found.crossing_cost


@pytest.mark.parametrize("decimals", [0, 12])
@pytest.mark.parametrize(
    ("spread", "budget", "coverage", "regime"), [(1, 1, 0.1, 2), (0, 1, 0.95, 3), (0, 0.3, 0.1, 4)]
)
def test_the_other_regimes_misallocate_nobody(spread, budget, coverage, regime, decimals):
    study = make_simulation2(500, cost_spread=spread, random_state=0)
    X = np.c_[study.effect - 0.55 * (regime == 3), study.cost].round(decimals)
    found = diagnose_rank_cut(GLCPolicy(budget, coverage), X)
    assert (found.regime, found.misallocated_share, found.has_feasible_cut) == (regime, 0, True)


@pytest.mark.parametrize("X", [[[1, 0], [0, 0], [-1, 0], [2, 1]], [[-1, 1], [-2, 3]]])
def test_free_rows_and_empty_allocations(X):
    found = diagnose_rank_cut(GLCPolicy(0), X)
    assert found.misallocated_share == found.bound_term == 0


def test_segment_floors_are_refused():
    with pytest.raises(ValueError, match="one overall floor"):
        diagnose_rank_cut(GLCPolicy(segment_coverage=0.1), [[1.0]])
