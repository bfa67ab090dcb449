import pytest


@pytest.fixture(autouse=True)
def computed_once(searched_once):
    """A command is compared with the function that it calls."""
