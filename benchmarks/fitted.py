"""How the intervals and the constraints hold with the default stage, fitted on raw rows.

    python -m benchmarks.fitted intervals [--rows 500 2000] [--fits 20] [--tests 15]
    python -m benchmarks.fitted overspend [--rows 500 2000] [--fits 200]
    python -m benchmarks.fitted groups [--rows 500 2000] [--fits 20] [--tests 15]

The truth is what each fitted policy achieves on 60,000 new rows with known effects. A prefit policy
is valued on several test sets as large as its training set. Under cv, each draw is a new study,
and the truth is the mean over the policies that were fitted for its folds.
"""

import argparse
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from benchmarks._measure import header, row
from skpolicy import DRScores, GLCPolicy, evaluate, evaluate_by, make_target

POPULATION, BUDGET, COVERAGE = 60_000, 0.4, 0.2


@dataclass(frozen=True)
class Case:
    confounding: str = ""
    known_propensity: bool = True
    clusters: int = 0
    weighted: bool = False
    learned_cost: bool = False
    rare: bool = False
    n_arms: int = 1
    signal: float = 1.0
    cv: Any = "prefit"


CASES = {
    "trial": Case(),
    "trial, propensity learned": Case(known_propensity=False),
    "linear confounding": Case("linear", False),
    "nonlinear confounding": Case("nonlinear", False),
    "12 uneven clusters": Case(clusters=12),
    "40 clusters, propensity learned": Case(known_propensity=False, clusters=40),
    "weights": Case(weighted=True),
    "learned costs": Case(learned_cost=True),
    "few events": Case(rare=True),
    "three arms": Case(n_arms=3),
    "cv=5": Case(cv=5),
    "cv=5, one effect for all": Case(signal=0.0, cv=5),
    "cv=KFold, one effect for all": Case(signal=0.0, cv=KFold(5)),
}


class Rows(NamedTuple):
    X: pd.DataFrame
    y: pd.DataFrame
    options: dict
    effect: np.ndarray
    cost: np.ndarray


def draw(case, n, rng, population=False):
    """Return a study, with each arm's true effect and true expected cost."""
    cluster = np.arange(n)
    if case.clusters and not population:
        sizes = rng.lognormal(0, 0.7, case.clusters)
        cluster = rng.choice(case.clusters, n, p=sizes / sizes.sum())

    def normal():  # A third of the variance is shared within a cluster.
        return (2**0.5 * rng.normal(size=n) + rng.normal(size=n)[cluster]) / 3**0.5

    x = np.array([normal() for _ in range(5)])
    linear, nonlinear = 0.7 * x[0] - 0.5 * x[2], x[0] * x[1] + abs(x[2]) - 0.8 + x[3]
    baseline = nonlinear if case.confounding == "nonlinear" else linear
    arms = np.arange(1, case.n_arms + 1)
    effect = (0.3 + case.signal * (0.5 * x[0] + 0.25 * x[1]))[:, None] * np.sqrt(arms)
    effect += case.signal * 0.15 * np.outer(x[3], arms - 1)
    cost = np.outer(np.exp(0.4 * x[4] + 0.2 * x[0]), arms)
    arm = rng.permutation(np.arange(cluster.max() + 1) % (case.n_arms + 1))[cluster]
    if case.confounding:
        arm = 1 * (rng.random(n) < 0.1 + 0.8 * expit(baseline))
    gained = np.pad(effect, [(0, 0), (1, 0)])[np.arange(n), arm]
    outcome = baseline + gained + normal()
    if case.rare:
        lift = 0.02 * (x[0] > 0)
        effect = lift[:, None] * np.exp(0.5)
        outcome = (rng.random(n) < 0.004 + arm * lift) * rng.lognormal(0, 1, n)
    X, spend = pd.DataFrame(x.T).add_prefix("x"), None
    if case.learned_cost:  # The money is claimed half the time.
        spend = 2 * cost[:, 0] * (rng.random(n) < 0.5) * rng.lognormal(-0.045, 0.3, n)
    else:
        X[[f"cost{k}" for k in arms]] = cost
    options = {
        "groups": cluster if case.clusters and not population else None,
        "sample_weight": np.exp(0.5 * x[1]) if case.weighted else None,
    }
    y = make_target(outcome, arm, cost=spend, control=0 if case.n_arms > 1 else None)
    return Rows(X, y, options, effect, cost)


class Recorded(DRScores):
    """A stage that keeps each of its fitted clones, so that their true values can be found."""

    fits: ClassVar[list] = []

    def fit(self, X, y, sample_weight=None, groups=None):
        self.fits.append(self)
        return super().fit(X, y, sample_weight=sample_weight, groups=groups)


def pipeline(case, seed, **settings):
    costs = {arm: f"cost{arm}" for arm in range(1, case.n_arms + 1)}
    cost = (
        {"cost_model": "auto"}
        if case.learned_cost
        else {"cost": costs if len(costs) > 1 else "cost1"}
    )
    propensity = 1 / (case.n_arms + 1) if case.known_propensity else None
    stage = Recorded(propensity=propensity, random_state=seed, **cost)
    return make_pipeline(stage, GLCPolicy(BUDGET, COVERAGE, **settings))


def fit(case, rows, seed):
    pipe = pipeline(case, seed)
    pipe[0].fit(rows.X, rows.y, **rows.options)
    return pipe


def truth(stage, people):
    """Return the true welfare, gain, slope and spend of the policy on `stage`'s scores."""
    table = stage.transform(people.X).filter(regex="^(effect|cost)")
    policy, weights = GLCPolicy(BUDGET, COVERAGE).fit(table), people.options["sample_weight"]
    report = evaluate(policy, table, people.effect, sample_weight=weights)
    spend = (policy.predict_proba(table)[:, 1:] * people.cost).sum(axis=1).mean()
    return np.array([report.welfare, report.gain, report.slope, spend])


def reports(case, n, fits, tests, population):
    """Yield each report, whether it came with a warning, and its truth."""
    people = draw(case, population, np.random.default_rng(0), population=True)
    for seed in range(fits if case.cv == "prefit" else fits * tests):
        rng, pipe = np.random.default_rng([seed, n]), pipeline(case, seed)
        if case.cv == "prefit":
            pipe = fit(case, draw(case, n, rng), seed)
            pipe[1].fit(pipe[0].transform(people.X[:500]))
            values = truth(pipe[0], people)
        for _ in range(tests if case.cv == "prefit" else 1):
            rows = draw(case, n, rng)
            Recorded.fits.clear()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                report = evaluate(pipe, rows.X, rows.y, cv=case.cv, **rows.options)
            if case.cv != "prefit":
                # A fifth of the population for each fold's policy makes up the whole.
                parts = np.array_split(np.arange(population), len(Recorded.fits))
                values = np.mean(
                    [truth(s, take(people, p)) for s, p in zip(Recorded.fits, parts, strict=True)],
                    0,
                )
            yield report, any(str(w.message) in report.notes for w in caught), values


def take(rows, places):
    return rows._replace(X=rows.X.iloc[places], effect=rows.effect[places], cost=rows.cost[places])


def coverage(case, n, fits, tests, population=POPULATION):
    """Return the shares of reports that hold the truth or warn, and the intervals' width."""
    found = []
    for report, noted, values in reports(case, n, fits, tests, population):
        names = ["welfare", "gain", "slope"] + ["spend"] * case.learned_cost
        ends = report.conf_int, report.gain_conf_int, report.slope_conf_int, report.spend_conf_int
        hit = {k: low <= v <= high for k, v, (low, high) in zip(names, values, ends, strict=False)}
        error, reach = report.welfare - values[0], report.conf_int[1] - report.welfare
        found.append(
            hit
            | {"noted": noted, "either": hit["welfare"] or noted, "error": error, "reach": reach}
        )
    found = pd.DataFrame(found)
    shares = found.drop(columns=["error", "reach"]).mean()
    shares["width"] = found["reach"].mean() / (1.96 * np.sqrt((found["error"] ** 2).mean()))
    return shares


def by_decile(case, n, fits, tests):
    """Return the share of `evaluate_by`'s intervals that hold their decile's true effect."""
    people, hits = draw(case, POPULATION, np.random.default_rng(0), population=True), []
    for seed in range(fits):
        rng = np.random.default_rng([seed, n])
        pipe = fit(case, draw(case, n, rng), seed)
        table = pipe[0].transform(people.X)
        scores, weights = table.filter(regex="^(effect|cost)"), people.options["sample_weight"]
        policy = GLCPolicy(BUDGET, COVERAGE).fit(scores)
        true = evaluate_by(policy, scores, people.effect, sample_weight=weights)["effect"]
        pipe[1].fit(table)
        for rows in (draw(case, n, rng) for _ in range(tests)):
            found = evaluate_by(pipe, rows.X, rows.y, **rows.options).dropna()
            hits += list(true[found.index].between(found["conf_low"], found["conf_high"]))
    return np.mean(hits)


def overspend(n, fits, risks=(None, 0.05), population=20_000):
    """Return true expected spend over the budget, with a row for each fit and a column by risk."""
    case = CASES["learned costs"]
    people, found = draw(case, population, np.random.default_rng(0), population=True), []
    for seed in range(fits):
        rows, stage = draw(case, n, np.random.default_rng([seed, n])), pipeline(case, seed)[0]
        table, new = stage.fit_transform(rows.X, rows.y), stage.transform(people.X)
        policies = (GLCPolicy(BUDGET, overspend_risk=risk).fit(table, rows.y) for risk in risks)
        found.append([np.mean(p.predict(new) * people.cost[:, 0]) / BUDGET for p in policies])
    return np.array(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["intervals", "overspend", "groups"])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--rows", nargs="+", type=int, default=[500, 2000])
    parser.add_argument("--fits", type=int, default=20)
    parser.add_argument("--tests", type=int, default=15)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.suite == "overspend":
        header("Rows", "overspend_risk", "Mean spend", "Over budget", "Over by a tenth")
        for n in args.rows:
            for risk, spend in zip((None, 0.05), overspend(n, args.fits).T, strict=True):
                row(n, risk, *(f"{x.mean():.1%}" for x in (spend, spend > 1, spend > 1.1)))
        return
    if args.suite == "groups":
        header("Case", *(f"{n} rows" for n in args.rows))
        for name in (name for name in args.cases if CASES[name].cv == "prefit"):
            row(
                name,
                *(f"{by_decile(CASES[name], n, args.fits, args.tests):.1%}" for n in args.rows),
            )
        return
    header("Case", "Rows", "Welfare", "Noted", "Either", "Width", "Gain", "Slope", "Spend")
    for name in args.cases:
        for n in args.rows:
            found = coverage(CASES[name], n, args.fits, args.tests)
            cells = {key: f"{share:.1%}" for key, share in found.items()} | {
                "width": f"{found['width']:.2f}"
            }
            row(
                name,
                n,
                *(
                    cells.get(k, "")
                    for k in ("welfare", "noted", "either", "width", "gain", "slope", "spend")
                ),
            )


if __name__ == "__main__":
    main()
