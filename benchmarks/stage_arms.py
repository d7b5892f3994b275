"""Welfare lost with three arms: one stage for all, one for each arm, and ``CausalForestDML``.

    python -m benchmarks.stage_arms --draws 8

The forest has boosted nuisance models, as its own take several times longer.
"""

import argparse
import warnings

import numpy as np
from scipy.special import expit, softmax

from benchmarks._measure import header, row
from benchmarks.stage import rival
from benchmarks.stage_studies import BUDGET, COVERAGE
from skpolicy import DRScores, make_target
from skpolicy.solvers import solve_lp

DOSES, NEW = np.array([[0.5], [1.0], [1.5]]), 5000


def risk(x, shift=0.0):
    return expit(-2.5 + 0.6 * x[0] + 0.4 * x[2] + shift)


# The arms' effects. The last two designs differ in their assignment and in their outcome.
EFFECTS = {
    "doses of one effect": lambda x: DOSES**0.7 * (0.5 + 0.3 * x[1] + 0.3 * (x[3] > 0)),
    "shared, with differences": lambda x: 0.5 * DOSES + 0.3 * np.sin(2 * x[1]) + 0.15 * x[3:6],
    "nothing shared": lambda x: 0.5 * DOSES + 0.35 * x[3:6],
    "one arm varies": lambda x: 0.5 * DOSES + (DOSES == 1) * (0.8 * (x[1] > 0) - 0.4),
    "constant": lambda x: 0.5 * DOSES**0.7 + 0 * x[0],
    "confounded": lambda x: DOSES**0.7 * (0.5 + 0.3 * x[1] - 0.2 * x[0]),
    "binary": lambda x: risk(x, DOSES**0.7 * (0.6 + 0.3 * x[1])) - risk(x),
}


def simulate(name, n, seed):
    """Return rows to learn from and to allocate, and the latter's effects and costs."""
    rng = np.random.default_rng([seed, list(EFFECTS).index(name)])
    x = rng.standard_normal((8, n + NEW))
    effects = EFFECTS[name](x)
    chances = softmax((name == "confounded") * np.outer([0, 0.3, -0.3, 0.6], x[0]), axis=0)
    arm = (chances.cumsum(axis=0) < rng.random(n + NEW)).sum(axis=0)
    gain = np.where(arm, effects[arm - 1, np.arange(n + NEW)], 0)
    if name == "binary":
        outcome = 1.0 * (rng.random(n + NEW) < risk(x) + gain)
    else:
        outcome = x[0] + abs(x[2]) + gain + rng.normal(0, 2, n + NEW)
    costs = DOSES.T * rng.lognormal(0, 0.5, (NEW, 1))
    return (x.T[:n], outcome[:n], arm[:n], x.T[n:]), effects.T[n:], costs


def together(X, outcome, arm, new):
    stage = DRScores(random_state=0).fit(X, make_target(outcome, arm, control=0))
    return stage.transform(new).filter(like="effect").to_numpy()


def apart(X, outcome, arm, new):
    def fit(code):
        rows = (arm == 0) | (arm == code)
        return DRScores(random_state=0).fit(X[rows], make_target(outcome[rows], arm[rows] > 0))

    return np.column_stack([fit(code).transform(new)["effect"] for code in (1, 2, 3)])


def forest(X, outcome, arm, new):
    return rival("CausalForestDML", light=True).fit(outcome, arm, X=X).const_marginal_effect(new)


def welfare(estimates, effects, costs):
    return (
        solve_lp(estimates, costs, BUDGET * NEW, int(COVERAGE * NEW)).assignment * effects
    ).sum()


def main():
    learners = {learner.__name__: learner for learner in (together, apart, forest)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=4000)
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--learners", nargs="+", choices=learners, default=list(learners))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    header("Effects", *args.learners)
    means = []
    for name in EFFECTS:
        lost = []
        for draw in range(args.draws):
            data, effects, costs = simulate(name, args.rows, draw)
            found = [welfare(learners[each](*data), effects, costs) for each in args.learners]
            lost.append(1 - np.array(found) / welfare(effects, effects, costs))
        means.append(np.mean(lost, axis=0))
        row(name, *(f"{share:.1%}" for share in means[-1]))
    row("mean", *(f"{share:.1%}" for share in np.mean(means, axis=0)))


if __name__ == "__main__":
    main()
