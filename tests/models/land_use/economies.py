"""Small economies for the tests."""

import pandas as pd

from mindist.models.land_use.calibration import economy_of
from mindist.tasks.inputs.specification import read_specification
from mindist.tasks.phases.fitting import open_inputs
from tests.models.land_use.reference import CITIES, VALUES

SMALL = {"city_count": 12, "nodes": 30}
TINY = {
    "ages": [25, 30, 35, 40],
    "first_owner_age": 30,
    "age_profile": [0.7, 0.8, 1.1, 0.7],
    "education_factor": [0.8],
    "education_shares": [1],
    "tau": 1.0,
    "omega": 0.05,
    "psi": 0.7,
}
THREE = {
    "city": list("ABC"),
    "wage": [4.4, 5, 6],
    "amenity": [1, 0, -1],
    "alpha": [0.3, 0.8, 1.5],
    "land": [0.5, 0.3, 0.2],
}


def context_of(data, values):
    return open_inputs("land-use", data, read_specification({"values": values}), searching=False).context


def economy(cities=CITIES, **values):
    context = context_of(pd.DataFrame(cities), {**VALUES, **values})
    return economy_of(context.params, context)
