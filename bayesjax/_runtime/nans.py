"""NaN marks missing values and padding, so JAX's search for it would stop on clean data."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def allowing_nans(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with jax.debug_nans(False), jax.debug_infs(False):
            return function(*arguments, **options)

    return run
