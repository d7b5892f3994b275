"""The tree search: its speed, what it should learn from, and the price of a readable rule.

    python -m benchmarks.tree speed | streed | learning | jtpa FOLDER

``speed`` times all of ``fit``, without compilation, in argsorts of a million floats. ``streed``
needs pystreed (van der Linden, de Weerdt and Demirović, *Necessary and Sufficient Conditions for
Optimal Decision Trees using Dynamic Programming*). ``jtpa`` reads ``jtpa_kt.csv.gz``, the sample of
Kitagawa and Tetenov, *Who Should Be Treated?*
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from benchmarks._measure import argsort_seconds, header, row, seconds, timed
from skpolicy import DRScores, GLCPolicy, SearchLimitWarning, TreePolicy, compare, make_target

LIMITS = {"none": {}, "budget": {"budget": 0.4}, "both": {"budget": 0.4, "coverage": 0.4}}


def noisy_scores(n, n_features, n_values=32, n_arms=1):
    """Return scores in which those who gain most cost most, so that both constraints bind."""
    rng = np.random.default_rng(0)
    x = (
        rng.integers(n_values, size=(n_features, n)) / n_values
        if n_values
        else rng.random((n_features, n))
    )
    table = {f"x{k}": column for k, column in enumerate(x)}
    for k in range(n_arms):
        arm = f":{k}" * (n_arms > 1)
        table[f"effect{arm}"] = 3 * x[k] + x[k + 1] * x[k + 2] - 1.5 + rng.normal(size=n)
        table[f"cost{arm}"] = (0.2 + 2 * x[k]) * rng.lognormal(0, 0.3, n)
    return pd.DataFrame(table)


def speed():
    TreePolicy(**LIMITS["both"]).fit(noisy_scores(2000, 5))  # Compile.
    unit = argsort_seconds(1_000_000)
    print(f"One argsort takes {1000 * unit:.1f} ms.")
    header(
        "Depth", "Rows", "Features", "Values", "Arms", "Constraints", "Seconds", "Argsorts", "Gap"
    )
    for depth, *shape, limits in [
        (2, 100_000, 10, 32, 1, "both"),
        (2, 100_000, 10, 32, 1, "none"),
        (2, 100_000, 10, None, 1, "both"),
        (2, 100_000, 10, 32, 4, "both"),
        (2, 1_000_000, 10, 32, 1, "both"),
        (2, 100_000, 60, None, 1, "both"),
        (3, 2000, 5, 32, 1, "none"),
        (3, 2000, 5, 32, 1, "budget"),
        (3, 2000, 5, 32, 1, "both"),
        (3, 100_000, 10, 32, 1, "both"),
    ]:
        X, policy = noisy_scores(*shape), TreePolicy(max_depth=depth, **LIMITS[limits])
        if (taken := timed(policy.fit, X)[1]) < 1:
            taken = seconds(policy.fit, X)
        n, n_features, n_values, n_arms = shape
        case = depth, f"{n:,}", n_features, n_values or "continuous", n_arms, limits
        row(*case, f"{taken:.3f}", f"{taken / unit:.1f}", f"{policy.allocation_.gap:.2g}")


def streed():
    from pystreed import STreeDPrescriptivePolicyGenerator

    header("Depth", "Rows", "Features", "Value", "STreeD's value", "Seconds", "STreeD's seconds")
    for depth, n, n_features in (2, 20_000, 10), (3, 2000, 5):
        X, policy = noisy_scores(n, n_features), TreePolicy(max_depth=depth)
        taken = seconds(policy.fit, X)
        cuts = (X.filter(like="x").to_numpy()[:, :, None] <= np.arange(31) / 32).reshape(n, -1)
        # Its columns: an arm, an outcome and a propensity, all unused, then each arm's value.
        y = np.column_stack(
            [np.arange(n) % 2, np.zeros(n), np.full(n, 0.5), np.zeros(n), X["effect"]]
        )
        rival = STreeDPrescriptivePolicyGenerator(max_depth=depth, teacher_method="DM")
        theirs = timed(rival.fit, cuts.astype(int), y)[1]
        values = policy.allocation_.value, rival.predict(cuts.astype(int)) @ X["effect"]
        row(
            depth,
            f"{n:,}",
            n_features,
            *(f"{v:.6f}" for v in values),
            f"{taken:.3f}",
            f"{theirs:.3f}",
        )


EFFECTS = {
    "steps": lambda x: 1.5 * (x[0] > 0.5) * (x[1] < 0.7) - 0.4,
    "linear": lambda x: 2 * x[0] + x[1] - 1.4,
    "wave": lambda x: np.sin(2 * np.pi * x[0]) * (0.3 + x[1]),
}


def learning(n_repeats=6):
    """Print the share of the best tree's true welfare that a tree from a noisy trial loses."""

    def people(rng, n, effect):
        x = rng.random((5, n))
        return pd.DataFrame(x.T, columns=list("abcde")), effect(x), 2 * x[2] + x[0]

    header("Effect", "Rows", "Loss from effects", "Loss from DR scores", "Difference (s.e.)")
    for name, effect in EFFECTS.items():
        new, truth, _ = people(np.random.default_rng(99), 50_000, effect)
        best = TreePolicy(0.3, cost=1).fit(new.assign(effect=truth)).allocation_.value
        for n in 1000, 4000, 16_000:
            losses = []
            for rng in map(np.random.default_rng, range(n_repeats)):
                X, gain, level = people(rng, n, effect)
                arm = rng.integers(2, size=n)
                y = make_target(level + arm * gain + rng.normal(0, 2, n), arm)
                stage = DRScores(propensity=0.5, keep=list(X), random_state=0)
                table = stage.fit_transform(X, y)
                trees = (TreePolicy(0.3, learn_from=source) for source in ("effect", "y"))
                losses.append([1 - t.fit(table, y).predict(new) @ truth / best for t in trees])
            gap = np.diff(losses)
            error = gap.std(ddof=1) / n_repeats**0.5
            means = (f"{mean:.1%}" for mean in np.mean(losses, axis=0))
            row(name, f"{n:,}", *means, f"{gap.mean():+.1%} ({error:.1%})")


def jtpa(folder):
    data = pd.read_csv(folder / "jtpa_kt.csv.gz")
    X, offer = data[["edu", "prevearn"]], data["D"]
    header("Cost", "Their rule", "Its gain", "Depth-2 tree treats", "Its gain")
    for cost, most_education in (0, 15), (774, 12):
        # The cost is taken from the outcomes of those with an offer, before they are demeaned.
        net = data["earnings"] - cost * offer
        scores = (net - net.mean()) * np.where(offer, 3 / 2, -3)
        theirs = f"edu <= {most_education} and prevearn <= 19670"
        tree = TreePolicy(cost=cost).fit(X.assign(effect=scores))
        treated = "; ".join(tree.leaves_.query("code == 1")["condition"])
        gains = (X.eval(theirs) * scores).mean(), tree.allocation_.value / len(X)
        row(cost, theirs, f"{gains[0]:,.0f}", treated, f"{gains[1]:,.0f}")

    stage = DRScores(cost=774, propensity=2 / 3, keep=list(X), random_state=0)
    y = make_target(data["earnings"], offer)
    header("Budget", "Policy", "Held-out welfare", "Less GLC's", "Spend", "Treated")
    for budget in None, 300:
        policies = {
            "GLCPolicy": GLCPolicy(budget, 0.25),
            "Tree on effects": TreePolicy(budget, 0.25, learn_from="effect"),
            "Tree on DR scores": TreePolicy(budget, 0.25, learn_from="y"),
        }
        pipes = {name: make_pipeline(stage, policy) for name, policy in policies.items()}
        for name, found in compare(pipes, X, y, cv=10).iterrows():
            welfare = f"{found.welfare:,.0f} ({found.std_error:.0f})"
            difference = f"{found.difference:+,.0f} ({found.difference_std_error:.0f})"
            row(
                budget,
                name,
                welfare,
                difference,
                f"{found.spend:.0f}",
                f"{found.treated_share:.1%}",
            )


def main():
    parts = {part.__name__: part for part in (speed, streed, learning, jtpa)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path, nargs="?")
    options = parser.parse_args()
    if (options.part == "jtpa") != (options.folder is not None):
        parser.error("jtpa takes a folder, and the other parts do not")
    warnings.simplefilter("ignore", SearchLimitWarning)  # The table shows the gap.
    parts[options.part](*filter(None, [options.folder]))


if __name__ == "__main__":
    main()
