"""LightGBM boosters that hold out one block of rows each, and stop together."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skpolicy.scores._default._boxes import Box, Side
from skpolicy.scores._default._sample import Sample, standardize

_MAX_ROUNDS, _PATIENCE = 500, 10


def boost(
    sample: Sample, columns: list[int], blocks: list[slice], **settings: Any
) -> list[list[Box]]:
    """Return, for each of the `blocks`, the leaves of a booster fitted on the other rows."""
    y, weights, Z = sample.y, sample.weights, np.empty((len(sample.y), len(columns)), np.float32)
    for run in sample.runs(Z.size // 2**19 + 1):
        Z[run] = standardize(sample.X[run][:, columns], sample.scales[columns])
    settings["objective"] = "binary" if sample.logistic else "l2"
    boosters = _train(Z, y, weights, level := sample.level, blocks, **settings)
    return [[Box(level, {}), *leaves(booster, columns)] for booster in boosters]


def _train(
    Z: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    level: float,
    blocks: list[slice],
    *,
    entry_fee: float,
    tol: float,
    **settings: Any,
) -> list[dict]:
    """Return a dumped booster for each of the `blocks`, fitted on the other rows.

    Leaves hold linear models, so that few trees follow a smooth trend. A feature's first split
    must gain `entry_fee`, in units of deviance, which keeps most noise features out. The boosters
    stop together, once a run of rounds has cut the held-out loss by no more than the share `tol`.
    """
    import lightgbm

    settings |= {
        "linear_tree": True,
        "cegb_penalty_feature_coupled": [entry_fee] * Z.shape[1],
        "feature_fraction_bynode": 0.5,
        "feature_pre_filter": False,
        "bin_construct_sample_cnt": 8000,
        "lambda_l2": 1.0,
        "deterministic": True,
        "force_col_wise": True,
        # It is one setting for the whole process, and changing it mid-fit crashes linear trees.
        "num_threads": 1,
        "verbosity": -1,
    }
    data: Any = lightgbm.Dataset(Z, y, weight=weights, params=settings).construct()
    rows, boosters = np.arange(len(y)), []
    for number, block in enumerate(blocks):
        train, held_out = (
            data.subset(part).construct().set_init_score(np.full(len(part), level))
            for part in (np.delete(rows, block), rows[block])
        )
        booster = lightgbm.Booster(settings | {"seed": settings["seed"] ^ number}, train)
        boosters.append(booster.add_valid(held_out, "held out"))

    losses: list[float] = []
    for _ in range(_MAX_ROUNDS):
        for booster in boosters:
            booster.update()
        losses.append(sum(booster.eval_valid()[0][2] for booster in boosters))
        if min(losses) >= (1 - tol) * min(losses[:-_PATIENCE], default=np.inf):
            break
    return [booster.dump_model(int(np.argmin(losses)) + 1) for booster in boosters]


def leaves(model: dict, columns: Any) -> Iterator[Box]:
    """Yield the leaves of a dumped booster, whose features are those `columns`."""
    nodes: list[tuple[dict, dict[int, Side]]]
    nodes = [(tree["tree_structure"], {}) for tree in model["tree_info"]]
    for node, sides in nodes:  # The list grows as children are found.
        if "split_feature" in node:
            j, cut = columns[node["split_feature"]], node["threshold"]
            _, low, high = sides.get(j, Side())
            nodes.append((node["left_child"], sides | {j: Side(0.0, low, min(high, cut))}))
            nodes.append((node["right_child"], sides | {j: Side(0.0, max(low, cut), high)}))
            continue
        for k, slope in zip(node.get("leaf_features", ()), node.get("leaf_coeff", ()), strict=True):
            sides[columns[k]] = Side(slope, *sides[columns[k]][1:])
        yield Box(node.get("leaf_const", node["leaf_value"]), sides)
