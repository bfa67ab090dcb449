"""Studies of methods: resumable simulation sweeps, and samplers against exact answers."""

from typing import TYPE_CHECKING

from bayesjax._lazy import lazy_attributes

if TYPE_CHECKING:
    from bayesjax.studies._comparison import compare_samplers, plot_comparison
    from bayesjax.studies._contest import SamplerRun, Target
    from bayesjax.studies._result import Study
    from bayesjax.studies._sweep import open_sweep, run_study, run_sweep
else:
    __getattr__, __dir__ = lazy_attributes(
        __name__,
        {
            "SamplerRun": "_contest",
            "Study": "_result",
            "Target": "_contest",
            "compare_samplers": "_comparison",
            "open_sweep": "_sweep",
            "plot_comparison": "_comparison",
            "run_study": "_sweep",
            "run_sweep": "_sweep",
        },
    )

__all__ = [
    "SamplerRun",
    "Study",
    "Target",
    "compare_samplers",
    "open_sweep",
    "plot_comparison",
    "run_study",
    "run_sweep",
]
