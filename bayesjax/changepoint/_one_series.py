"""The exact engine for one series, from a whole table of segments or from tiles."""

import jax

from bayesjax._math.shapes import Tree
from bayesjax._runtime.devices import on_cpu
from bayesjax.changepoint._exact.driver import LONGEST_TABLE, Job, Rows, solve_rows
from bayesjax.changepoint._exact.partitions import ExactPartitions
from bayesjax.changepoint._partitions import Solution, SolvedPartitions
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.families._contract import Series


def suits_tiles(job: Job, length: int) -> bool:
    """Whether the exact sums are quicker over the tiles that matter than over one whole table."""
    family, several = job.family, job.prior.most_changes(length) > 1
    closed = "filter" in family.engines and not family.shared_size
    return closed and several and length > LONGEST_TABLE and on_cpu()


def solve_table(job: Job, padded: Series) -> tuple[Solution, Tree]:
    (finished,) = solve_rows(job, Rows.of(padded))
    solution, detail = jax.tree.map(lambda part: part[0], finished[1:])
    return trimmed(solution, job.prior, int(padded.length)), detail


def trimmed(solution: Solution, prior: PartitionPrior, length: int) -> Solution:
    return solution._replace(
        location_probs=solution.location_probs[:length],
        count_probs=solution.count_probs[: prior.most_changes(length) + 1],
    )


def solve_alone(job: Job, series: Series) -> tuple[Solution, SolvedPartitions]:
    """Exactly, for a series with no padding, and with nothing shared that is still unknown."""
    if suits_tiles(job, len(series.values)):
        from bayesjax.changepoint._tiled.driver import solve_tiled

        if (solved := solve_tiled(job, series)) is not None:
            return solved
    solution, lattice = solve_table(job, series.padded())
    return solution, ExactPartitions(lattice)
