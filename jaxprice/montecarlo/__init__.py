"""Differentiable Monte Carlo: write the payoff of one path, and `simulate` gives its price and its Greeks."""

from jaxprice.montecarlo._barriers import bridge_survival, condition
from jaxprice.montecarlo._bridge import bridge as bridge
from jaxprice.montecarlo._controls import Controlled
from jaxprice.montecarlo._diffusion import AssetPath, diffusion, lognormal, pricing_density
from jaxprice.montecarlo._engine import PATHS as PATHS
from jaxprice.montecarlo._engine import Product as Product
from jaxprice.montecarlo._engine import check_key as check_key
from jaxprice.montecarlo._engine import run as run
from jaxprice.montecarlo._engine import simulate
from jaxprice.montecarlo._estimate import Estimate
from jaxprice.montecarlo._rates import GaussianStep as GaussianStep
from jaxprice.montecarlo._rates import Measure as Measure
from jaxprice.montecarlo._rates import RatePath, short_rate
from jaxprice.montecarlo._rates import gaussian_steps as gaussian_steps
from jaxprice.montecarlo._replicates import Branching as Branching
from jaxprice.montecarlo._replicates import summarise as summarise
from jaxprice.montecarlo._sampling import Sampler as Sampler
from jaxprice.montecarlo._sampling import most_draws as most_draws
from jaxprice.montecarlo._steps import dates_in_use as dates_in_use
from jaxprice.montecarlo._steps import stepping as stepping
from jaxprice.montecarlo._steps import walk as walk
from jaxprice.montecarlo._tail import Sample as Sample
from jaxprice.montecarlo._tail import aim as aim
from jaxprice.montecarlo._tail import tail as tail
from jaxprice.montecarlo._tail import without_derivatives as without_derivatives
from jaxprice.montecarlo._totals import map_parts as map_parts
from jaxprice.montecarlo._totals import summable as summable
from jaxprice.montecarlo._totals import with_errors as with_errors
from jaxprice.montecarlo._totals import with_replicates as with_replicates

__all__ = [
    "AssetPath",
    "Controlled",
    "Estimate",
    "RatePath",
    "bridge_survival",
    "condition",
    "diffusion",
    "lognormal",
    "pricing_density",
    "short_rate",
    "simulate",
]
