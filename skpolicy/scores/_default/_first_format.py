"""The default models in the pickles of format 1, turned into today's as they are opened."""

from typing import Any

import numpy as np

from skpolicy.scores._default._boosting import leaves
from skpolicy.scores._default._boxes import Box, by_arm, pack, scaled
from skpolicy.scores._default._regressor import BlendedRegressor
from skpolicy.scores._default._sample import standardize
from skpolicy.scores._default._terms import interactions, slopes


class Stack(BlendedRegressor):
    """A blend of a linear model and LightGBM boosters, which opens as a `BlendedRegressor`."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        self.__class__ = BlendedRegressor  # type: ignore[assignment]
        self.role, self.random_state = old["role"], old["random_state"]
        scales = np.column_stack([old[k] for k in ("low_", "high_", "centre_", "scale_")])
        columns, last = list(range(len(scales))), len(scales) - 1
        arms = standardize(np.array([[0.0], [1.0]]), scales[last:])
        differences = interactions(columns[:-1], last, *0.7 * arms.ravel())
        terms = [[Box(1.0, {})], *slopes(columns), *differences]
        linear, boosted = old["blend_"]
        parts = list(zip(terms, linear * old["coef_"], strict=False))
        for booster in old["boosters_"]:
            parts.append(
                (list(leaves(booster.dump_model(), columns)), boosted / len(old["boosters_"]))
            )
        boxes = [Box(old["log_odds_"] or 0.0, {})] + [box for p in parts for box in scaled(*p)]
        self.logistic_ = old["log_odds_"] is not None
        self.origin_, self.unit_ = (0.0, 1.0) if self.logistic_ else (old["mean_"], old["spread_"])
        self.scales_ = scales[:last] if self.role == "outcome" else scales
        self.boxes_ = pack(by_arm(boxes, last, arms) if self.role == "outcome" else [boxes])
