"""All that capital needs, from the files that `jaxprice capital` takes."""

from jaxprice.book import Insurer, Regime
from jaxprice.io.books._assets import read_assets
from jaxprice.io.books._book import BookReader, with_warnings
from jaxprice.io.books._kinds import UserProducts
from jaxprice.io.books._risk_free import read_risk_free
from jaxprice.io.tables import FilePath


def read_insurer(
    path: FilePath, basis: FilePath, *, regime: Regime, assets: FilePath | None = None, products: UserProducts = ()
) -> Insurer:
    """`read_book`, with the basic curve and the extrapolation that its basis gives, and any assets.

    Raises:
        ValueError: As `read_book` does, and if the basis builds its curve by another regime's method.

    >>> import jaxprice as jp
    >>> from jaxprice import book
    >>> files = "examples/book.csv", "examples/basis.toml"
    >>> insurer = jp.io.read_insurer(*files, regime=book.SOLVENCY_II_2016, assets="examples/assets.csv")
    >>> print(len(insurer.assets.times))
    4
    """
    reader = BookReader(path, basis, products=products)
    policies = with_warnings(reader.whole()).case
    risk_free = read_risk_free(reader.basis)
    if not risk_free.suits(regime):
        methods = " and ".join(sorted(risk_free.methods))
        raise ValueError(f"the basis builds its curve by {methods}, which this regime does not")
    return risk_free.insurer(policies, regime, None if assets is None else read_assets(assets, reader.basis)[0])
