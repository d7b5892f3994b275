"""How often the 95% intervals of `evaluate` hold the policy's value in the population.

Run ``python -m benchmarks.intervals [--draws N] [--rows N] [CASE ...]``. The truth is the same
policy on a population of two million rows, valued on true effects and true expected costs. The
true gain from targeting is `evaluate`'s on that population, with the noise taken out.
"""

import argparse
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skpolicy import GLCPolicy, RankCutPolicy, evaluate, make_target

SLACK = {"budget": 0.4, "coverage": 0.1}
BINDING = {"budget": 0.6, "coverage": 0.5}


@dataclass(frozen=True)
class Case:
    settings: dict = field(default_factory=lambda: SLACK)
    policy: type = GLCPolicy
    noise: float = 0.1
    mean_effect: float = 0.3
    cost_spread: float = 0.7
    miscalibrated: bool = False
    tied: bool = False
    cluster_size: int = 1
    weighted: bool = False
    learned_cost: bool = False


CASES = {
    "slack-low-noise": Case(),
    "slack-high-noise": Case(noise=3.0),
    "binding-low-noise": Case(BINDING),
    "binding-high-noise": Case(BINDING, noise=3.0),
    "slack-miscalibrated": Case(miscalibrated=True),
    "binding-miscalibrated": Case(BINDING, miscalibrated=True),
    "simulation1-slack": Case({"budget": 0.8, "coverage": 0.1}, mean_effect=0, cost_spread=2),
    "simulation1-binding": Case({"budget": 0.8, "coverage": 0.4}, mean_effect=0, cost_spread=2),
    "slack-ties": Case(tied=True),
    "binding-ties": Case(BINDING, tied=True),
    "clusters": Case(BINDING, noise=1.0, cluster_size=10),
    "weights": Case(BINDING, weighted=True),
    "segment-floors": Case({"budget": 0.4, "segment_coverage": 0.2}),
    "rank-and-cut": Case(policy=RankCutPolicy, miscalibrated=True),
    "rank-and-cut-floor": Case({"coverage": 0.8}, RankCutPolicy, miscalibrated=True),
    "unit-scope": Case(BINDING | {"scope": "unit"}),
    "learned-cost": Case(learned_cost=True),
    "learned-cost-binding": Case(BINDING, learned_cost=True),
}


def draw_trial(case, n, rng):
    """Return a score table, its target, `evaluate`'s options, and true effects and costs."""
    cluster = np.arange(n) // case.cluster_size

    def normal():  # Half of the variance is shared within a cluster.
        return (rng.normal(size=n) + rng.normal(size=n)[cluster]) / np.sqrt(2)

    a, b, c = normal(), normal(), normal()
    effect = case.mean_effect + a + 0.5 * b
    if case.tied:
        a, b = np.round(a).clip(-1, 1), np.round(b).clip(-1, 1)
    predicted = case.mean_effect + a + 0.5 * b
    if case.miscalibrated:
        predicted = 1 + 3 * (a - 0.5 * b + c)
    cost = true_cost = spend = np.exp(case.cost_spread * a)
    if case.learned_cost:  # The model misses a factor, and the money is claimed half the time.
        true_cost = cost * np.exp(0.3 * b)
        spend = 2 * true_cost * (rng.random(n) < 0.5)
    arm = rng.integers(2, size=n)[cluster]
    outcome = arm * effect + case.noise * normal()
    X = pd.DataFrame({"effect": predicted, "cost": cost, "mu0": 0.0, "mu1": effect})
    X["propensity"] = 0.5
    if "segment_coverage" in case.settings:
        X["segment"] = np.digitize(b + 0.5 * c, [-1, 0, 1])
    y = make_target(outcome, arm, cost=spend if case.learned_cost else None)
    options = {
        "groups": cluster if case.cluster_size > 1 else None,
        "sample_weight": np.exp(0.5 * b) if case.weighted else None,
    }
    return X, y, options, effect, true_cost


def coverage(case, draws, rows=2000, population=2_000_000, seed=0):
    """Return the share of `draws` in which each interval holds the truth."""
    rng = np.random.default_rng(seed)
    policy = case.policy(**case.settings).fit(draw_trial(case, rows, rng)[0])
    X, y, options, effect, cost = draw_trial(case, population, rng)
    share, weights = policy.predict_proba(X)[:, 1], options["sample_weight"]
    welfare, spend = (np.average(share * v, weights=weights) for v in (effect, cost))
    noiseless = make_target(y["treatment"] * effect, y["treatment"])
    gain = evaluate(policy, X, noiseless, sample_weight=weights).gain
    hits = []
    for _ in range(draws):
        X, y, options, *_ = draw_trial(case, rows, rng)
        report = evaluate(policy, X, y, **options)
        terms = policy.predict_proba(X)[:, 1] * dr_scores(X, y, options["sample_weight"])
        hit = {
            "welfare": report.conf_int[0] <= welfare <= report.conf_int[1],
            "plain": abs(report.welfare - welfare) <= 1.96 * terms.std(ddof=1) / np.sqrt(rows),
            "gain": report.gain_conf_int[0] <= gain <= report.gain_conf_int[1],
        }
        if case.learned_cost or policy.scope == "unit":
            hit["spend"] = report.spend_conf_int[0] <= spend <= report.spend_conf_int[1]
        hits.append(hit)
    return pd.DataFrame(hits).mean()


def dr_scores(X, y, weights):
    residual = y["outcome"] - np.where(y["treatment"], X["mu1"], X["mu0"])
    scores = X["mu1"] - X["mu0"] + (4 * y["treatment"] - 2) * residual
    return scores.to_numpy() * (1 if weights is None else weights / weights.mean())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--rows", type=int, default=2000)
    args = parser.parse_args()
    print(f"{args.draws} draws of {args.rows} rows; 'plain' is the textbook error of a mean.")
    for name in args.cases or CASES:
        found = coverage(CASES[name], args.draws, args.rows)
        print(f"{name:<24}", *(f"{k} {v:6.1%} " for k, v in found.items()), flush=True)


if __name__ == "__main__":
    main()
