"""Exact steps of an insurer's books: the short rate, the assets and the liabilities."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.guaranty._case import Case
from jaxprice.guaranty._risk import risk
from jaxprice.montecarlo import GaussianStep, condition
from jaxprice.numerics import normal_pdf, safe_sqrt


class Books(NamedTuple):
    rate_deviation: Array  # From the short rate's mean.
    log_assets: Array
    log_liabilities: Array

    @property
    def log_ratio(self) -> Array:
        return self.log_assets - self.log_liabilities


class Move(NamedTuple):
    """A step in which only the portfolio's own shock is still open. The books are linear in it."""

    centre: Books
    response: Books
    normal: Array
    mean: Array  # Of the log ratio at the end.
    deviation: Array

    def into(self, at_least: Array | None, below: Array | None) -> tuple[Array, Books]:
        """The probability that the log ratio ends within these bounds, and the books given that it does."""
        chance, shock = condition(self.normal, mean=self.mean, deviation=self.deviation, at_least=at_least, below=below)
        return chance, jax.tree.map(lambda centre, response: centre + response * shock, self.centre, self.response)

    def density(self, log_ratio: Array) -> Array:
        """The density of the log ratio at the end, or 0 if the step has no risk."""
        spread = jnp.where(self.deviation > 0, self.deviation, 1)
        return jnp.where(self.deviation > 0, normal_pdf((log_ratio - self.mean) / spread) / spread, 0)


class Market:
    """The liabilities are the numeraire, which is the bank account if they have no maturity.

    The shock of bonds and the sum of all the others are rotated, so that a step's first normal is the whole of the
    risk in assets over liabilities.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.risk = case, risk(case)
        self.variance = self.risk.variance
        self.volatility = safe_sqrt(self.variance)
        risky = self.variance > 0
        self.divisor = jnp.where(risky, self.volatility, 1)
        self.cosine = jnp.where(risky, self.risk.with_bonds / self.divisor, 1)

    def advance(self, books: Books, step: GaussianStep, portfolio: Array, across: Array, within: Array) -> Books:
        of_liabilities, _, with_bonds, apart = self.risk
        of_assets, alone, length = with_bonds + of_liabilities, safe_sqrt(apart), step.root_length**2
        # The numeraire gives the shock a drift.
        bond_shock = self.cosine * portfolio - alone / self.divisor * across + of_liabilities * step.root_length
        other_shocks = apart / self.divisor * portfolio + alone * self.cosine * across
        # Bond prices rise when the rate falls.
        rate_deviation, interest = step.advance(books.rate_deviation, -bond_shock, within)
        # Rebalanced continuously, the assets earn the weighted sum of their parts' returns, less Itô's term.
        earned = step.root_length * (of_assets * bond_shock + other_shocks) - (of_assets**2 + apart) * length / 2
        owed = step.root_length * of_liabilities * bond_shock - of_liabilities**2 * length / 2
        return Books(rate_deviation, books.log_assets + interest + earned, books.log_liabilities + interest + owed)

    def move(self, books: Books, step: GaussianStep, normals: Sequence[Array]) -> Move:
        portfolio, *others = normals
        zero = jnp.zeros_like(self.variance)
        centre, response = jax.jvp(lambda shock: self.advance(books, step, shock, *others), (zero,), (zero + 1,))
        mean = books.log_ratio - self.variance * step.root_length**2 / 2
        return Move(centre, response, portfolio, mean, self.volatility * step.root_length)

    def top_up(self, books: Books) -> Array:
        """The cost of lifting the assets to the compensation ratio, discounted by the numeraire."""
        return self.case.liabilities * (self.case.compensation_ratio - jnp.exp(books.log_ratio))
