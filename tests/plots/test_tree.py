"""The picture of a tree."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.pipeline import make_pipeline

from skpolicy import GLCPolicy, TreeDisplay, TreePolicy


@pytest.mark.parametrize("size", [(4, 3), (14, 9)])
def test_boxes_stay_apart_and_inside_with_long_labels_and_eight_leaves(size):
    bits = np.indices([2, 2, 2]).reshape(3, -1)
    X = pd.DataFrame({f"{k}: earnings in $ or $ in the year before" * 3: bits[k] for k in range(3)})
    tree = make_pipeline(TreePolicy(cost=1, max_depth=3)).fit(X.assign(effect=(-1) ** bits.sum(0)))
    display = TreeDisplay.from_estimator(tree, ax=Figure(size).subplots())
    display.figure_.draw_without_rendering()
    boxes = [text.get_bbox_patch().get_window_extent() for text in display.ax_.texts]
    assert len(boxes) == 15 + 8
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(display.figure_.bbox.contains(*point) for box in boxes for point in box.corners())


def test_a_tree_without_splits_and_a_policy_that_is_no_tree():
    X = {"age": [20, 30], "effect": [1, 2]}
    display = TreeDisplay.from_estimator(TreePolicy(cost=5).fit(X), ax=Figure().subplots())
    texts = [text.get_text() for text in display.ax_.texts]
    assert texts == ["everybody", "treat\n2 people (100.0%)\neffect 1.5, cost 5"]
    with pytest.raises(TypeError, match="got GLCPolicy"):
        TreeDisplay.from_estimator(GLCPolicy())
