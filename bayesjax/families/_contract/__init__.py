"""What a family is; other packages know families only through this."""

from bayesjax.families._contract.closed_form import (
    MAX_FILTERED_POINTS,
    ClosedFormFamily,
    as_closed_form,
)
from bayesjax.families._contract.columns import SeveralColumnsFamily
from bayesjax.families._contract.draws import Scene, Stretch
from bayesjax.families._contract.family import (
    Family,
    family_class,
    named_families,
    names_where,
    resolve_family,
    static,
)
from bayesjax.families._contract.focus import Windows, first_focus, spread_focus
from bayesjax.families._contract.folds import Fold, Moments, moments_fold
from bayesjax.families._contract.forecasts import Forecast, JointForecast
from bayesjax.families._contract.interleaved import join_halves
from bayesjax.families._contract.learning import (
    Completed,
    Labels,
    Learned,
    LearningFamily,
    Modes,
    with_engine,
)
from bayesjax.families._contract.misfit import (
    SegmentFit,
    residuals,
    seasonal_lag,
    strong_autocorrelation,
)
from bayesjax.families._contract.model import FLOOR, Approximation, Placed, SegmentModel
from bayesjax.families._contract.node_blocks import Band
from bayesjax.families._contract.segments import (
    AllSegments,
    DisjointSegments,
    EndSegments,
    ListedSegments,
    Segments,
    choose,
    repeat,
)
from bayesjax.families._contract.series import (
    Description,
    Evidence,
    Integration,
    Prepared,
    Series,
    Steps,
)
from bayesjax.families._contract.settings import check_prior, has_valid_settings, settle
