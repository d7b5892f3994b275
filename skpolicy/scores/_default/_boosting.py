"""LightGBM boosters that hold out one block of rows each, and stop together."""

from typing import Any

import numpy as np

_MAX_ROUNDS = 500
_PATIENCE = 10


def boost(
    Z: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    log_odds: float | None,
    blocks: list[slice],
    *,
    entry_fee: float,
    tol: float,
    **settings: Any,
) -> list:
    """Return a booster for each of the `blocks`, fitted on the other rows.

    They predict `y` itself or, for a 0/1 `y`, the shift from its overall `log_odds`.

    Leaves hold linear models, so that few trees follow a smooth trend. A feature's first split
    must gain `entry_fee`, in units of deviance, which keeps most noise features out. Boosting
    stops once a run of rounds has cut the held-out loss by no more than the share `tol`.
    """
    import lightgbm

    settings |= {
        "objective": "l2" if log_odds is None else "binary",
        "linear_tree": True,
        "cegb_penalty_feature_coupled": [entry_fee] * Z.shape[1],
        "feature_fraction_bynode": 0.5,
        "feature_pre_filter": False,
        "bin_construct_sample_cnt": 20_000,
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
            data.subset(part).construct().set_init_score(np.full(len(part), log_odds or 0.0))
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
    best = int(np.argmin(losses))
    # Reloading drops the training data, and the trees after the best round.
    return [lightgbm.Booster(model_str=b.model_to_string(num_iteration=best + 1)) for b in boosters]
