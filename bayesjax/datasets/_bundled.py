"""The bundled files and whom they come from."""

from importlib import resources

import pandas as pd

from bayesjax._runtime.options import one_of

# What each holds, and its credit.
_CATALOGUE = {
    "nile": ("Annual flow of the Nile at Aswan, 1871-1970.", "Cobb (1978)."),
    "coal_counts": ("British coal-mine disasters a year, 1851-1962.", "Jarrett (1979)."),
    "port_pirie": ("Annual maximum sea level at Port Pirie (m), 1923-1987.", "Coles (2001)."),
    "england_rain": (
        "17,531 daily rain totals (mm) in south-west England, without dates.",
        "Coles (2001).",
    ),
    "typhoons": (
        "Tropical storms a year in the western North Pacific, 1951-2008.",
        "Japan Meteorological Agency.",
    ),
    "seoul_water": (
        "Seoul's water demand (million m3 a day), 1995-2000; 2006 came out at 3.41.",
        "Lee and Park (2009).",
    ),
    "oil_disruptions_reconstructed": (
        "21 oil supply shortfalls (million barrels a day), 1951-2003.",
        "a reconstruction, not a source. The table behind Park and Lee's Weibull change-point "
        "paper could not be found. Twenty values were recalled, choosing variants that fit the "
        "paper, and event 16 was fitted, so its agreement with the paper's estimates is partly "
        "circular. The order within events 1-11 and within 12-21 is unverified.",
    ),
    "us_macro": (
        "A panel of 12 quarterly US economic series, 1959-2009, as revised to December 2009.",
        "Federal Reserve Bank of St. Louis (FRED) and Bureau of Labor Statistics, compiled by "
        "Skipper Seabold for statsmodels; public domain.",
    ),
}


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_CATALOGUE)


def describe(name: str) -> str:
    """What a data set holds, and where it comes from."""
    what, credit = _CATALOGUE[one_of("data set", name, _CATALOGUE)]
    return f"{what} Credit: {credit}"


def load(name: str) -> pd.Series | pd.DataFrame:
    """A Series, or a DataFrame for a panel, with `describe(name)` in `attrs["description"]`.

    >>> int(load("nile")[1871])
    1120
    """
    description = describe(name)
    with (resources.files("bayesjax.datasets") / "data" / f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file).rename(columns={"Year": "year", "SeaLevel": "sea_level"})
    if table.shape[1] > 1:
        table = table.set_index(table.columns[0])
    if table.index.name == "quarter":
        table.index = pd.PeriodIndex(table.index, freq="Q")
    data = table.squeeze("columns")
    data.attrs["description"] = description
    return data
