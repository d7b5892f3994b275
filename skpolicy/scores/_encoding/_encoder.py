"""A stage's whole route from a table to its matrix: controls, the preprocessor and the recipes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import config_context, get_config

from skpolicy._tables import Target, as_frame
from skpolicy.scores._blocks import Joined
from skpolicy.scores._encoding._label_means import statistic_names
from skpolicy.scores._encoding._matrix import Matrix, find_levels
from skpolicy.scores._encoding._recipe import Recipe, Step, feature_names, learn_recipe


class Encoder(NamedTuple):
    """The matrix holds the covariates, which decide, and then the controls, which only adjust.

    A preprocessor sees every column of X, but each of the `hidden` ones holds a single value.
    `output` is scikit-learn's ``transform_output`` at fit, on which its columns' names depend.
    """

    recipe: Recipe
    control_recipe: Recipe
    preprocessor: Any
    columns: list[str]
    hidden: dict[str, Any]
    output: str | None

    @property
    def names(self) -> list[str]:
        """A readable name for each column of the covariates' matrix."""
        return [name for _, name in feature_names(self.recipe)] or ["constant"]

    @property
    def needed(self) -> list[str]:
        """The columns of X that the covariates are made from."""
        visible = [name for name in self.columns if name not in self.hidden]
        return list(self.recipe) if self.preprocessor is None else visible

    def covariates(self, frame: pd.DataFrame) -> Matrix:
        """Return the matrix that effects and costs are predicted from."""
        return Matrix(self._preprocess(frame), self.recipe)

    def controls(self, frame: pd.DataFrame) -> Matrix | None:
        """Return the columns that only the nuisance models see, if there are any."""
        return Matrix(frame, self.control_recipe) if self.control_recipe else None

    def with_controls(self, covariates: Matrix, frame: pd.DataFrame) -> np.ndarray:
        """Return the whole matrix of the nuisance models."""
        return Joined(covariates, self.controls(frame))[:]

    def _mask(self, frame: pd.DataFrame) -> pd.DataFrame:
        zeros = np.zeros(len(frame), int)
        masks = {name: value.take(zeros) for name, value in self.hidden.items()}
        return frame.assign(**masks)[self.columns] if masks else frame

    def _preprocess(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.preprocessor is None:
            return frame
        with config_context(transform_output=self.output):
            output = self.preprocessor.transform(self._mask(frame))
        output = output.toarray() if sparse.issparse(output) else output
        return as_frame(output, "The preprocessor's output")


class ManyLabels(NamedTuple):
    """A column whose means are still to be learned: its step, and where in the matrix they go."""

    step: Step
    place: slice


class Encoded(NamedTuple):
    """The training rows. `levels` has a column for each of `many`; `sources` are columns of X."""

    matrix: Any
    levels: np.ndarray
    many: tuple[ManyLabels, ...]
    sources: list[str]
    summary: pd.DataFrame


def learn_encoder(
    frame: pd.DataFrame, target: Target, preprocessor: Any, controls: list[str]
) -> tuple[Encoder, Encoded]:
    """Fit the `preprocessor`, and learn the recipes."""
    hidden = {k: frame[k].array.take([frame[k].notna().argmax()]) for k in controls}
    encoder = Encoder({}, {}, preprocessor, list(frame), hidden, get_config()["transform_output"])
    visible = [name for name in frame if name not in hidden]
    if preprocessor is None:
        covariates = frame.drop(columns=list(hidden)) if hidden else frame
    else:
        preprocessor.fit(encoder._mask(frame))
        covariates = encoder._preprocess(frame)
    statistics = statistic_names(target)
    recipe, summary = learn_recipe(covariates, statistics)
    control_recipe, control_summary = learn_recipe(frame[controls], statistics)
    encoder = encoder._replace(recipe=recipe, control_recipe=control_recipe)

    sources = [name for name, _ in feature_names(recipe)] or [""]
    parts = [(covariates, recipe, sources, 0)]
    parts.append(
        (frame, control_recipe, [k for k, _ in feature_names(control_recipe)], len(sources))
    )
    many, levels = [], [np.empty((len(frame), 0), np.intp)]
    for table, steps, names, offset in parts:
        for name, step in steps.items():
            if "statistics" in step:
                start = offset + names.index(name)
                many.append(ManyLabels(step, slice(start, start + len(statistics))))
                levels.append(find_levels(table[name], step)[:, None])

    rows = summary.T.to_dict("list")
    if preprocessor is not None:
        rows = {name: ["preprocessed", frame[name].isna().mean(), [], True] for name in visible}
    rows |= control_summary.T.to_dict("list")
    summary = pd.DataFrame([rows[name] for name in frame], frame.columns, summary.columns)
    summary["control"] = summary.index.isin(list(hidden))
    matrix = Joined(Matrix(covariates, recipe), encoder.controls(frame))
    return encoder, Encoded(matrix, np.hstack(levels), tuple(many), sources + parts[1][2], summary)
