"""`bayesjax compare`."""

import argparse
from typing import TYPE_CHECKING, Any, NamedTuple

from bayesjax.cli import _shared

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def add_command(commands: Any) -> None:
    about = "Measure samplers against a posterior whose exact answer is known."
    parser = _shared.new_command(commands, "compare", about, _run)
    parser.add_argument(
        "targets",
        nargs="*",
        default=["weibull"],
        metavar="TARGET",
        help="weibull (default), noncentral_t, two_modes, three_changes, gev_change, gev, "
        "eight_schools, eight_schools_noncentred or funnel",
    )
    parser.add_argument(
        "--sampler",
        action="append",
        metavar="NAME",
        help="metropolis, nuts, jumps or gibbs; repeat for several (default: all that apply)",
    )
    parser.add_argument(
        "--draws",
        type=int,
        action="append",
        metavar="N",
        help="from each chain; repeat to see the error fall with time (default: 1000)",
    )
    parser.add_argument("--warmup", type=int, default=1000, metavar="N", help="(default: 1000)")
    parser.add_argument("--chains", type=int, default=4, metavar="N", help="(default: 4)")
    parser.add_argument("--repeats", type=int, default=5, metavar="N", help="runs (default: 5)")
    parser.add_argument("--seed", type=int, default=0)
    _shared.add_output_options(parser)
    _shared.add_table_option(parser)


class _Report(NamedTuple):
    table: "pd.DataFrame"

    def to_dict(self) -> dict[str, Any]:
        from bayesjax._output.plain import versioned

        return versioned({"rows": self.table})

    def plot(self, *, figure: "Figure") -> "Figure":
        from bayesjax.studies import plot_comparison

        return plot_comparison(self.table, figure=figure)


def _run(options: argparse.Namespace) -> None:
    import pandas as pd

    from bayesjax._runtime.options import one_of
    from bayesjax.studies import compare_samplers
    from bayesjax.studies._comparison.bundled import NAMED

    settings = _shared.given(options, "warmup", "chains", "repeats", "seed")
    tables = [
        compare_samplers(target, options.sampler, draws=options.draws or 1000, **settings)
        for target in [one_of("target", name, NAMED) for name in options.targets]
    ]
    table = pd.concat(tables, ignore_index=True)
    shown = table.drop(columns="reference").assign(rank=table["rank"].astype("string").fillna("-"))
    formats = dict.fromkeys(["ess", "ess_per_second"], "{:,.0f}".format)
    formats["r_hat"] = "{:.3f}".format
    text = shown.to_string(index=False, formatters=formats, float_format="{:.3g}".format)
    _shared.write_output(options, _Report(table), text)
