import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skpolicy.datasets import make_simulation1, make_simulation2

each_simulation = pytest.mark.parametrize("make", [make_simulation1, make_simulation2])


def test_effects_and_costs_follow_the_paper():
    first, second = make_simulation1(random_state=0), make_simulation2(random_state=0)
    assert_allclose(first.effect, first.X.eval("x0 + 0.5 * x1"))
    assert_allclose(first.X["cost"], np.exp(2 * first.X["x0"]))
    assert_allclose(second.effect, second.X.eval("0.5 * x0 + 0.8 * x0**2"))
    assert_allclose(second.X["cost"], 1 + second.X["x0"].abs())


@each_simulation
def test_weighting_the_outcomes_recovers_the_true_effect(make):
    study = make(200_000, random_state=0)
    outcome, treated, p = study.y["outcome"], study.y["treatment"], study.propensity
    error = outcome * (treated - p) / (p * (1 - p)) - study.effect
    for part in (error[study.effect > 0.5], error[study.effect <= 0.5]):
        assert abs(part.mean()) < 3 * part.sem()


@each_simulation
@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_a_seed_fixes_the_draw(make, seed):
    draws = [make(random_state=seed(number)).outcome for number in (1, 1, 2)]
    assert_array_equal(draws[0], draws[1])
    assert (draws[0] != draws[2]).all()


@each_simulation
def test_a_bad_size_is_refused(make):
    with pytest.raises(ValueError, match=r"n_samples .* got 1000.0"):
        make(1e3)
