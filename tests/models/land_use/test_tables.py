import pandas as pd
import pytest

import mindist as md
from tests.models.land_use.economies import context_of
from tests.models.land_use.reference import CITIES

MOVES = {"origin": list("AABBCD"), "destination": list("ABBACD"), "count": [90, 2, 80, 1, 70, 60]}


def solve(cities=CITIES, moves=None, **values):
    data = {name: pd.DataFrame(each) for name, each in (("cities", cities), ("moves", moves)) if each}
    return md.solve("land-use", {"nodes": 20, **values}, data)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"wage": [4, 0, 5, 5]}, "wage is not positive for B"),
        ({"price": [1, 2, -3, 4]}, "price is not positive for C"),
        ({"land": [0.5, 0.2, 0.3, None]}, "land is empty for D"),
        ({"alpha": [-1, 1, 1, 1]}, "alpha is negative for A"),
        ({"city": list("ABCC")}, "several rows for C"),
        ({"house_price": 2e5}, "lacks the columns population"),
        ({"house_price": 2e5, "price": 4}, "both price"),
    ],
)
def test_a_fault_of_the_city_table_is_named(columns, message):
    with pytest.raises(md.InputError, match=message):
        solve({**CITIES, **columns})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"psi": 0.99}, "psi must lie"),
        ({"R": 0.0677}, "gross return"),
        ({"theta": 0}, "theta must be positive"),
        ({"age_profile": "1,1"}, "2 entries for 9 ages"),
        ({"education_shares": "0.5,0.5"}, "5 entries, and education_shares 2"),
        ({"education_shares": "1,1,1,1,1"}, "must sum to 1"),
        ({"ages": "25,26"}, "5 years after"),
        ({"columns": "wage:pay"}, "Unknown column of the cities table 'pay'"),
        ({"from_stages": "wage"}, "--data workers=FILE"),
    ],
)
def test_a_bad_setting_is_named(values, message):
    with pytest.raises(md.InputError, match=message):
        solve(**values)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"destination": list("AZBACD")}, "cities table lacks: Z"),
        ({"education": [0, 1, 1, 1, 1, 1]}, "education is not 1, 2, 3"),
        ({"education": 6}, "group 6, but the model has 5"),
        ({"age": 3}, "Give ages in years"),
        ({"count": 0}, "Every count"),
        ({"destination": list("BCCDAA"), "age": 40}, "no stayers"),
    ],
)
def test_a_fault_of_the_moves_is_named(columns, message):
    with pytest.raises(md.InputError, match=message):
        solve(moves={**MOVES, **columns})


def test_counts_under_another_name_are_not_read_as_single_households():
    moves = {"origin": MOVES["origin"], "destination": MOVES["destination"], "returns": MOVES["count"]}
    with pytest.raises(md.InputError, match="columns=count:YOURS"):
        solve(moves=moves)
    assert solve(moves=moves, columns="count:returns").moments.equals(solve(moves=MOVES).moments)


def test_what_is_left_out_is_said():
    moves = {**MOVES, "origin": list("AABBCZ"), "destination": list("ABBACZ"), "age": [34, 66, 27, 30, 70, 30]}
    warnings = " ".join(solve(moves=moves, other_cities="drop").warnings)
    for phrase in ("left out: Z", "2 rows of the moves table", "no row for C, D"):
        assert phrase in warnings


def test_a_city_that_only_one_table_has_is_named():
    amenities = pd.DataFrame({"city": list("ABCZ"), "parks": [1, 2, 3, 4]})
    warnings = " ".join(md.solve("land-use", data={"cities": pd.DataFrame(CITIES), "amenities": amenities}).warnings)
    assert "amenities table lacks: D" in warnings
    assert "cities table lacks: Z" in warnings


def test_the_order_of_cities_is_the_tables():
    forward, backward = solve(moves=MOVES), solve({name: each[::-1] for name, each in CITIES.items()}, MOVES)
    assert backward.statistics["prices"][::-1] == pytest.approx(forward.statistics["prices"])
    assert backward.moments["loglikelihood"] == pytest.approx(forward.moments["loglikelihood"])


def test_wages_in_dollars_without_prices_draw_a_warning():
    assert "wages look like dollars" in " ".join(solve({**CITIES, "wage": 4e4}).warnings)


def test_the_default_economy_is_labelled_and_does_not_follow_the_start():
    assert "simulated" in md.solve("land-use", {"city_count": 3, "nodes": 20}).summary()
    first, second = (context_of(None, {"city_count": 3, "nodes": 20, "theta": each}).data for each in (0.3, 1))
    assert first.equals(second)
