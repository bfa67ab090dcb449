import numpy as np
import pandas as pd
import pytest

import bayesjax as bj
from tests.extremes.grid import maxima


@pytest.fixture(scope="session")
def july(external):
    return pd.read_csv(external("seoul_july_maxima.csv"), index_col=0).iloc[:, 0]


@pytest.fixture(scope="session")
def fit():
    return bj.fit_extremes(pd.Series(maxima(0.1), range(1980, 2018), name="flow"))


@pytest.fixture(scope="session")
def rising():
    years = np.arange(1950, 2020)
    return bj.fit_extremes(pd.Series(0.05 * (years - 1950) + maxima(0.1, 70), years), loc="time")


@pytest.fixture(scope="session")
def rain_fit():
    rain = bj.datasets.load("england_rain")
    return bj.fit_extremes(bj.extremes.peaks_over_threshold(rain, 30, run=0, per_year=365))
