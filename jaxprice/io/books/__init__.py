"""A book of policies: its model points as they come, and the TOML file of its basis."""

from jaxprice.io.books._assets import read_assets
from jaxprice.io.books._basis import BasisFile, read_basis
from jaxprice.io.books._book import Book, BookReader, example_book, read_book
from jaxprice.io.books._insurer import read_insurer
from jaxprice.io.books._quotes import Extrapolation, Quotes
from jaxprice.io.books._regime import REGIMES, read_regime, regime_text
from jaxprice.io.books._risk_free import RiskFree, read_risk_free
from jaxprice.io.books._starter import starter_basis
