"""The report on one policy, as data and as text."""

from dataclasses import dataclass, fields
from html import escape

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PolicyReport:
    """What a fitted policy is worth on held-out rows. Made by `evaluate`.

    Welfare and spend are per head, over all rows, treated or not.

    Attributes
    ----------
    welfare, std_error : float
        Mean outcome gained over treating nobody, and its standard error.
    conf_int : tuple of float
        Interval for the policy's welfare in the population.
    spend, spend_std_error : float
        Mean spend and its standard error.
    spend_conf_int : tuple of float
        Interval for the spend in the population.
    planned_spend : float
        Mean spend by the costs that the policy saw, counting rows. `spend` differs from it if y
        holds realised spend, or under `sample_weight`.
    treated_share : float
        Share of rows treated.
    baseline : str or None
        The best allocation that ignores effects under the same constraints. None, with NaN for its
        numbers, if no allocation of these rows meets them (possible under ``scope="unit"`` only).
    baseline_welfare : float
        Its welfare.
    gain, gain_std_error : float
        The policy's welfare less the baseline's, and the paired standard error.
    gain_conf_int : tuple of float
        Interval for the gain.
    budget : float or None
        The policy's cap on spend per head.
    coverage : float
        Its floor on the share treated.
    constraints_held : bool
        Whether `planned_spend` kept to the budget and every floor was met, on these rows.
    probably_over_budget : bool
        Whether all of `spend_conf_int` lies above the budget.
    budget_price, coverage_price : float
        The shadow prices λ and ν behind the decisions, in predicted welfare.
    segments : DataFrame or None
        By segment: ``n_samples``, ``coverage`` (its floor), ``treated_share``, ``spend`` and
        ``welfare`` per head of the segment, and the floor's ``price``.
    scope : str
        The policy's scope.
    n_samples : int
        Number of rows.
    alpha : float
        The intervals have level 1 − `alpha`.

    Examples
    --------
    >>> from skpolicy import GLCPolicy, evaluate
    >>> X = [[3.0], [2.0], [1.0], [-1.0]]
    >>> report = evaluate(GLCPolicy(budget=0.5).fit(X), X, [4.0, 2.0, 0.0, -2.0])
    >>> report.to_frame()[["welfare", "spend", "gain"]]
       welfare  spend  gain
    0      1.5    0.5   1.0
    """

    welfare: float
    std_error: float
    conf_int: tuple[float, float]
    spend: float
    spend_std_error: float
    spend_conf_int: tuple[float, float]
    planned_spend: float
    treated_share: float
    baseline: str | None
    baseline_welfare: float
    gain: float
    gain_std_error: float
    gain_conf_int: tuple[float, float]
    budget: float | None
    coverage: float
    constraints_held: bool
    probably_over_budget: bool
    budget_price: float
    coverage_price: float
    segments: pd.DataFrame | None
    scope: str
    n_samples: int
    alpha: float

    def to_frame(self) -> pd.DataFrame:
        """Return all but `segments` as one row, each interval as ``conf_low`` and ``conf_high``.

        Returns
        -------
        DataFrame of shape (1, n_columns)
            Ready to be concatenated with other reports.
        """
        row = {}
        for name in (field.name for field in fields(self) if field.name != "segments"):
            if name.endswith("conf_int"):
                row[f"{name[:-3]}low"], row[f"{name[:-3]}high"] = getattr(self, name)
            else:
                row[name] = getattr(self, name)
        return pd.DataFrame([row])

    def __repr__(self) -> str:
        blocks = [self._title(), self._estimates().to_string(), "\n".join(self._findings())]
        if self.segments is not None:
            blocks.append(self.segments.to_string(float_format=figure, max_rows=30))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        findings = "".join(f"<li>{escape(line)}</li>" for line in self._findings())
        page = f"<b>{escape(self._title())}</b>{self._estimates().to_html()}<ul>{findings}</ul>"
        if self.segments is not None:
            page += self.segments.to_html(float_format=figure, max_rows=30)
        return page

    def _title(self) -> str:
        return f"Policy value per head, on {self.n_samples:,} rows"

    def _estimates(self) -> pd.DataFrame:
        rows = {
            "welfare": (self.welfare, self.std_error, self.conf_int),
            "gain from targeting": (self.gain, self.gain_std_error, self.gain_conf_int),
            "spend": (self.spend, self.spend_std_error, self.spend_conf_int),
        }
        if self.baseline is None:
            del rows["gain from targeting"]
        cells = [
            # What is far below an estimate's own size is rounding: a spend held at the budget.
            [
                figure(value),
                figure(error * (error > 1e-9 * abs(value))),
                " to ".join(map(figure, ends)),
            ]
            for value, error, ends in rows.values()
        ]
        columns = ["estimate", "std. error", f"{100 * (1 - self.alpha):g}% interval"]
        return pd.DataFrame(cells, list(rows), columns)

    def _findings(self) -> list[str]:
        cap = "no cap" if self.budget is None else f"budget {figure(self.budget)}"
        floor = f"floor {self.coverage:.1%}" if self.coverage else "no overall floor"
        held = "held" if self.constraints_held else "did NOT hold"
        lines = [
            f"Treats {self.treated_share:.1%} ({floor}) and plans to spend "
            f"{figure(self.planned_spend)} ({cap}).",
            f"The constraints {held} on these rows"
            + ("." if self.scope == "cohort" else "; scope='unit' keeps them on average only."),
        ]
        if self.probably_over_budget:
            lines.append("The budget is probably EXCEEDED: all of spend's interval lies above it.")
            lines.append("Unlike the plan, that uses any realised spend and sample weights.")
        if self.baseline is not None:
            low, high = self.gain_conf_int
            verdict = "beats" if low > 0 else "loses to" if high < 0 else "is not shown to beat"
            lines.append(
                f"Targeting {verdict} the best baseline ({self.baseline}: "
                f"welfare {figure(self.baseline_welfare)})."
            )
            if low > 0 and not self.constraints_held:
                lines.append("The baseline keeps the constraints: missing them may be the gain.")
        price, credit = figure(self.budget_price), figure(self.coverage_price)
        if self.budget_price < 0:
            return [*lines, f"A floor forces the cut down to an effect per cost of {price}."]
        return [
            *lines,
            f"Budget price {price}: the predicted welfare that one more unit of money buys.",
            f"Coverage price {credit}: the predicted welfare that one more row of the floor costs.",
        ]


def figure(number: float) -> str:
    """Write a number for reading: four significant digits, and sums of money in full."""
    return f"{number:,.0f}" if 1e3 <= np.abs(number) < 1e15 else f"{number + 0.0:.4g}"
