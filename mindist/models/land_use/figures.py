"""Descriptions of the figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mindist import Figure, Layer, Panel
from mindist.tools import Array

_GROUP = "education group"


def fit(by_age: pd.DataFrame, by_group: pd.DataFrame, wage: Array, by_city: pd.DataFrame) -> Figure:
    def rates(table: pd.DataFrame, label: str) -> Panel:
        x, percent = table.index.astype(str), 100 * table
        observed = [_points(x, percent["data"], "data")] if "data" in table else []
        return Panel([Layer(x, percent["model"].to_numpy(), "model"), *observed], label, "moving rate, %")

    sorting = Panel([_points(wage, 100 * by_city["college_share"])], "productivity", "college share, %")
    prices = Panel([_points(wage, by_city["price"])], "productivity", "house price")
    return Figure("Moving and sorting", [rates(by_age, "age"), rates(by_group, _GROUP), sorting, prices])


def price_growth(shock: Array, growth: Mapping[str, Array]) -> Figure:
    layers = [_points(shock, change, name * (len(growth) > 1)) for name, change in growth.items()]
    return Figure("House prices and productivity", [Panel(layers, "change in log productivity", "change in log price")])


def gains(title: str, by_group: pd.DataFrame, by_age: pd.DataFrame, by_city: pd.DataFrame) -> list[Figure]:
    """Figures 1.11, 1.12 and 1.15 to 1.18, and where households go."""

    def bars(table: pd.DataFrame, column: str, x_label: str, y_label: str) -> Panel:
        return Panel([Layer(table.index.astype(str), table[column].to_numpy(), kind="bars")], x_label, y_label)

    def cities(column: str, label: str) -> Panel:
        return Panel([_points(by_city["wage"], by_city[column]), _zero()], "productivity", label)

    households = [
        bars(table, column, x_label, y_label)
        for column, y_label in (("consumption_percent", "consumption, % change"), ("amenity_change", "change in χ"))
        for table, x_label in ((by_group, _GROUP), (by_age, "age"))
        if column == "consumption_percent" or table[column].abs().max() > 1e-12
    ]
    places = [
        cities("population_percent", "population, % change"),
        cities("price_percent", "house price, % change"),
        cities("consumption_percent", "consumption, % change"),
    ]
    return [Figure(f"{title}: households", households), Figure(f"{title}: cities", places)]


def transition(by_cohort: pd.DataFrame, by_year: pd.DataFrame) -> Figure:
    """Figures 1.13 and 1.14."""

    def paths(quantity: str, label: str) -> Panel:
        names = ("baseline", "deregulated")
        return Panel([Layer(by_year.index, by_year[f"{n}_{quantity}"].to_numpy(), n) for n in names], "year", label)

    gain = Layer(by_cohort.index, by_cohort["consumption_percent"].to_numpy())
    cohorts = Panel([gain, _zero()], "year of birth", "consumption, % change")
    panels = [cohorts, paths("return_percent", "capital gain, % a year"), paths("price", "mean house price")]
    return Figure("Deregulation along the transition", panels)


def _points(x: Array | pd.Series, y: Array | pd.Series, label: str = "") -> Layer:
    return Layer(np.asarray(x), np.asarray(y), label, "points")


def _zero() -> Layer:
    return Layer(y=[0], kind="hline")
