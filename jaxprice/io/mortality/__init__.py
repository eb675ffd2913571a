"""Life tables, as their publishers lay them out."""

from jaxprice.io.mortality._death_rates import AgeBasis, DeathRates
from jaxprice.io.mortality._labels import sexes_of
from jaxprice.io.mortality._life_table import read_death_rates, read_life_table
