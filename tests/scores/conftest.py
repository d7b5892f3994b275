import pytest

from skpolicy.datasets import make_simulation1


@pytest.fixture(scope="session")
def trial():
    return make_simulation1(300, cost_spread=0.5, random_state=0)
