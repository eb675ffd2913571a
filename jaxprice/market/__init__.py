"""Today's market: regulatory yield curves, and swaptions, caps and floors with their quoted volatilities."""

from jaxprice.market._bootstrap import slopes_by_par as slopes_by_par
from jaxprice.market._bootstrap import zero_rates_from_par as zero_rates_from_par
from jaxprice.market._eiopa_2027 import CONVERGENCE_SPEED as CONVERGENCE_SPEED
from jaxprice.market._eiopa_2027 import eiopa_2027
from jaxprice.market._eiopa_2027 import smoothing_weights as smoothing_weights
from jaxprice.market._gaussian import gaussian_swaption as gaussian_swaption
from jaxprice.market._gaussian import value
from jaxprice.market._options import LONGEST_TENOR as LONGEST_TENOR
from jaxprice.market._options import Cap, Floor, Swaption, par_rate
from jaxprice.market._options import Leg as Leg
from jaxprice.market._options import leg_of as leg_of
from jaxprice.market._quotes import RateQuotes
from jaxprice.market._scenarios import Repricing, Scenarios, Setting, martingale_tests, scenarios
from jaxprice.market._smith_wilson import smith_wilson, smith_wilson_speed
from jaxprice.market._volatility import Kind as Kind
from jaxprice.market._volatility import check_kind as check_kind
from jaxprice.market._volatility import implied_volatility, value_at_volatility
from jaxprice.market._volatility import option_on_rate as option_on_rate

__all__ = [
    "Cap",
    "Floor",
    "RateQuotes",
    "Repricing",
    "Scenarios",
    "Setting",
    "Swaption",
    "eiopa_2027",
    "implied_volatility",
    "martingale_tests",
    "par_rate",
    "scenarios",
    "smith_wilson",
    "smith_wilson_speed",
    "value",
    "value_at_volatility",
]
