"""The report on one policy, as data and as text."""

from dataclasses import dataclass, fields
from html import escape
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PolicyReport:
    """What a policy is worth on held-out rows. Made by `evaluate`.

    Welfare and spend are per head, over all rows, treated or not.

    Attributes
    ----------
    welfare, std_error : float
        Mean outcome gained over treating nobody, and its standard error.
    conf_int : tuple of float
        Interval for the policy's welfare in the population.
    net_welfare, net_std_error : float
        Welfare less `cost_price` × spend, and its standard error.
    net_conf_int : tuple of float
        Interval for the net welfare.
    spend, spend_std_error : float
        Mean spend and its standard error.
    spend_conf_int : tuple of float
        Interval for the spend in the population.
    planned_spend : float
        Mean spend by the costs that the policy saw. `spend` differs from it if y holds realised
        spend.
    treated_share : float
        Share of people treated.
    baseline : str or None
        The best allocation that ignores effects under the same constraints. None, with NaN for its
        numbers, if no allocation of these rows meets them (possible for a fixed rule only).
    baseline_welfare : float
        Its net welfare.
    gain, gain_std_error : float
        The policy's net welfare less the baseline's, and the paired standard error.
    gain_conf_int : tuple of float
        Interval for the gain.
    slope, slope_std_error : float
        The held-out welfare that one more unit of budget buys, between budgets a quarter below and
        above the policy's, and its standard error. 0 if the budget is slack, and NaN for a tree.
    slope_conf_int : tuple of float
        Interval for the slope.
    budget : float or None
        The policy's cap on spend per head.
    coverage : float
        Its floor on the share treated.
    cost_price : float
        Its price of money.
    budget_reserve : float
        The share of the budget that its `overspend_risk` holds back.
    constraints_held : bool
        Whether `planned_spend` kept to the budget and every floor was met, on these rows.
    probably_over_budget : bool
        Whether all of `spend_conf_int` lies above the budget.
    overspend_probability : float
        The chance that the true spend passes the budget, given these rows. NaN if costs are
        learned and y holds no spend.
    budget_price, coverage_price : float
        The shadow prices λ and ν behind the decisions, in predicted welfare.
    segments : DataFrame or None
        By segment: ``n_samples``, ``coverage`` (its floor), ``treated_share``, ``spend`` and
        ``welfare`` per head of the segment, and the floor's ``price``.
    arms : DataFrame or None
        With several arms, each one's ``share`` of the people, and its ``spend`` and ``welfare`` per
        head of all of them.
    notes : tuple of str
        What limits this report. They print with it.
    scope : str
        The policy's scope.
    n_samples : int
        Number of rows given.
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
    # With defaults, so that reports which were stored without these still print.
    net_welfare: float = np.nan
    net_std_error: float = np.nan
    net_conf_int: tuple[float, float] = (np.nan, np.nan)
    slope: float = np.nan
    slope_std_error: float = np.nan
    slope_conf_int: tuple[float, float] = (np.nan, np.nan)
    cost_price: float = 0.0
    budget_reserve: float = 0.0
    overspend_probability: float = np.nan
    arms: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return the figures as one row, each interval as ``conf_low`` and ``conf_high``.

        Returns
        -------
        DataFrame of shape (1, n_columns)
            Ready to be concatenated with other reports.
        """
        row = {}
        for name in (
            field.name for field in fields(self) if field.name not in ("segments", "arms", "notes")
        ):
            if name.endswith("conf_int"):
                row[f"{name[:-3]}low"], row[f"{name[:-3]}high"] = getattr(self, name)
            else:
                row[name] = getattr(self, name)
        return pd.DataFrame([row])

    def __repr__(self) -> str:
        sentences = (fill(line, 88, subsequent_indent="  ") for line in self._findings())
        blocks = [self._title(), self._estimates().to_string(), "\n".join(sentences)]
        return "\n\n".join(blocks + [table.to_string(**_LOOK) for table in self._tables()])

    def _repr_html_(self) -> str:
        findings = "".join(f"<li>{escape(line)}</li>" for line in self._findings())
        page = f"<b>{escape(self._title())}</b>{self._estimates().to_html()}<ul>{findings}</ul>"
        return page + "".join(table.to_html(**_LOOK) for table in self._tables())

    def _tables(self) -> list[pd.DataFrame]:
        return [table for table in (self.arms, self.segments) if table is not None]

    def _title(self) -> str:
        return f"Policy value per head, on {self.n_samples:,} rows"

    def _estimates(self) -> pd.DataFrame:
        rows = {
            "welfare": (self.welfare, self.std_error, self.conf_int),
            "net welfare": (self.net_welfare, self.net_std_error, self.net_conf_int),
            "gain from targeting": (self.gain, self.gain_std_error, self.gain_conf_int),
            "spend": (self.spend, self.spend_std_error, self.spend_conf_int),
            "slope in the budget": (self.slope, self.slope_std_error, self.slope_conf_int),
        }
        rows = {name: row for name, row in rows.items() if not np.isnan(row[0])}
        if not self.cost_price:
            rows.pop("net welfare", None)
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
        reserve = f", of which {self.budget_reserve:.1%} is held back" * bool(self.budget_reserve)
        lines = [
            f"Treats {self.treated_share:.1%} ({floor}) and plans to spend "
            f"{figure(self.planned_spend)} ({cap}{reserve})."
        ]
        held = "held" if self.constraints_held else "did NOT hold"
        fixed = "" if self.scope == "cohort" else "; a fixed rule keeps them on average only"
        known = (
            np.isclose(self.spend, self.planned_spend, 1e-9, 0) and self.overspend_probability >= 0
        )
        uncertain = self.budget is not None and not known
        at_plan = "With the costs as predicted, the" if uncertain else "The"
        lines.append(f"{at_plan} constraints {held} on these rows{fixed}.")
        if self.probably_over_budget:
            lines.append("The budget is probably EXCEEDED: all of spend's interval lies above it.")
        elif (uncertain or (fixed and self.budget is not None)) and self.overspend_probability >= 0:
            lines.append(
                f"True spend passes the budget with a chance of {self.overspend_probability:.0%}."
            )
        if self.baseline is not None:
            low, high = self.gain_conf_int
            verdict = "beats" if low > 0 else "loses to" if high < 0 else "is not shown to beat"
            lines.append(
                f"Targeting {verdict} the best baseline ({self.baseline}: "
                f"{'net ' * bool(self.cost_price)}welfare {figure(self.baseline_welfare)})."
            )
            if low > 0 and not self.constraints_held:
                lines.append("The baseline keeps the constraints: missing them may be the gain.")
        price, credit = figure(self.budget_price), figure(self.coverage_price)
        if self.budget_price < 0:
            lines.append(f"A floor forces the cut down to an effect per cost of {price}.")
        elif self.budget_price >= 0:
            lines.append(
                f"The model predicts that more budget buys {price} a unit"
                + " beyond its price" * bool(self.cost_price)
                + f", and that a higher floor costs {credit} a person." * bool(self.coverage)
                + "." * (not self.coverage)
            )
        return lines + [f"Note: {note}" for note in self.notes]


def figure(number: float) -> str:
    """Write a number for reading: four significant digits, and sums of money in full."""
    return f"{number:,.0f}" if 1e3 <= np.abs(number) < 1e15 else f"{number + 0.0:.4g}"


_LOOK: dict[str, Any] = {"float_format": figure, "max_rows": 30}
