"""LightGBM boosters that hold out one block of rows each, and stop together."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skpolicy.scores._default._boxes import Box, Side
from skpolicy.scores._default._sample import Training, standardize

_MAX_ROUNDS, _PATIENCE = 500, 10


def boost(
    sample: Training,
    columns: list[int],
    blocks: list[slice],
    *,
    entry_fee: float,
    tol: float,
    **settings: Any,
) -> list[list[Box]]:
    """Return, for each of the first few `blocks`, the leaves of a booster fitted on the other rows.

    Leaves hold linear models, so that few trees follow a smooth trend. A feature's first split
    must gain `entry_fee`, in units of deviance, which keeps most noise features out. The boosters
    stop together, once a run of rounds has cut the held-out loss by no more than the share `tol`.
    """
    import lightgbm

    settings |= {
        "objective": "binary" if sample.logistic else "l2",
        "linear_tree": True,
        "cegb_penalty_feature_coupled": [entry_fee] * len(columns),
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
    boosters = []
    for number, (train, held_out) in enumerate(_datasets(sample, columns, blocks, settings)):
        booster = lightgbm.Booster(settings | {"seed": settings["seed"] ^ number}, train)
        boosters.append(booster.add_valid(held_out, "held out"))

    losses: list[float] = []
    for _ in range(_MAX_ROUNDS):
        for booster in boosters:
            booster.update()
        losses.append(sum(booster.eval_valid()[0][2] for booster in boosters))
        if min(losses) >= (1 - tol) * min(losses[:-_PATIENCE], default=np.inf):
            break
    dumps = (booster.dump_model(int(np.argmin(losses)) + 1) for booster in boosters)
    return [[Box(sample.level, {}), *leaves(dump, columns)] for dump in dumps]


def _datasets(sample: Training, columns: list[int], blocks: list[slice], settings: dict) -> list:
    """Return the training rows and the held-out rows for each of the `blocks`."""
    from lightgbm import Dataset

    n, level = len(sample.y), sample.level
    Z = np.empty((n, len(columns)), np.float32)
    for run in sample.runs(Z.size // 2**19 + 1):
        Z[run] = standardize(sample.X[run][:, columns], sample.scales[columns])

    def binned(rows: slice, reference: Any = None) -> Any:
        y, weights = sample.y[rows], sample.weights[rows]
        return Dataset(Z[rows], y, reference, weights, params=settings).construct()

    if len(blocks) == 1:  # Subsets spare binning the rows again, but hold a copy of them.
        pairs = [(train := binned(slice(blocks[0].stop, n)), binned(blocks[0], train))]
    else:
        data, rows = binned(slice(n)), np.arange(n)
        pairs = [(data.subset(np.delete(rows, b)), data.subset(rows[b])) for b in blocks]
    return [
        [part.set_init_score(np.full(part.construct().num_data(), level)) for part in pair]
        for pair in pairs
    ]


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
