"""Studies of methods: resumable simulation sweeps, and samplers against exact answers."""

from typing import TYPE_CHECKING

from bayesjax._runtime.lazy import lazy_attributes

if TYPE_CHECKING:
    from bayesjax.studies._comparison.run import compare_samplers, plot_comparison
    from bayesjax.studies._comparison.target import SamplerRun, Target
    from bayesjax.studies._sweep.result import Study
    from bayesjax.studies._sweep.run import run_study, run_sweep
    from bayesjax.studies._sweep.stored import merge_sweeps, open_sweep
else:
    __getattr__, __dir__ = lazy_attributes(
        __name__,
        {
            "SamplerRun": "_comparison.target",
            "Study": "_sweep.result",
            "Target": "_comparison.target",
            "compare_samplers": "_comparison.run",
            "merge_sweeps": "_sweep.stored",
            "open_sweep": "_sweep.stored",
            "plot_comparison": "_comparison.run",
            "run_study": "_sweep.run",
            "run_sweep": "_sweep.run",
        },
    )

__all__ = [
    "SamplerRun",
    "Study",
    "Target",
    "compare_samplers",
    "merge_sweeps",
    "open_sweep",
    "plot_comparison",
    "run_study",
    "run_sweep",
]
