import pytest

from skpolicy.solvers import solve_exact, solve_glc, solve_lp, solve_rank_cut

pytest.register_assert_rewrite("tests.solvers.checks")


@pytest.fixture(params=[solve_lp, solve_glc, solve_rank_cut, solve_exact])
def solver(request):
    return request.param
