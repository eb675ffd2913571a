"""Exact steps of an insurer's books: the short rate, the stock, the rolling bond, the assets and the liabilities."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.guaranty._case import Case
from jaxprice.montecarlo import GaussianStep, condition
from jaxprice.numerics import decay_integral, normal_pdf, safe_sqrt


class Books(NamedTuple):
    rate_deviation: Array  # From the short rate's mean.
    log_bank: Array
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
    """The two Brownian motions are rotated so that a step's first normal is the whole of the portfolio's risk."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.bond_volatility = case.rates.volatility * decay_integral(case.rates.mean_reversion, case.bond_maturity)
        with_bonds = case.stock_weight * case.stock_bond_volatility + case.bond_weight * self.bond_volatility
        alone = case.stock_weight * case.stock_own_volatility
        self.variance = with_bonds**2 + alone**2
        self.volatility = safe_sqrt(self.variance)
        risky = self.variance > 0
        divisor = jnp.where(risky, self.volatility, 1)
        self.cosine, self.sine = jnp.where(risky, with_bonds / divisor, 1), alone / divisor

    def advance(self, books: Books, step: GaussianStep, portfolio: Array, across: Array, within: Array) -> Books:
        case = self.case
        bond_shock = self.cosine * portfolio - self.sine * across
        stock_shock = self.sine * portfolio + self.cosine * across
        # Bond prices rise when the rate falls.
        rate_deviation, interest = step.advance(books.rate_deviation, -bond_shock, within)
        stock = interest + step.root_length * (
            case.stock_bond_volatility * bond_shock + case.stock_own_volatility * stock_shock
        )
        bond = interest + step.root_length * self.bond_volatility * bond_shock
        cash_weight = 1 - case.stock_weight - case.bond_weight
        # These are ∫dS/S. Rebalanced continuously, the assets earn their weighted sum, less Itô's term.
        earned = case.stock_weight * stock + case.bond_weight * bond + cash_weight * interest
        log_assets = books.log_assets + earned - self.variance * step.root_length**2 / 2
        return Books(rate_deviation, books.log_bank + interest, log_assets, books.log_liabilities + interest)

    def move(self, books: Books, step: GaussianStep, normals: Sequence[Array]) -> Move:
        portfolio, *others = normals
        zero = jnp.zeros_like(self.variance)
        centre, response = jax.jvp(lambda shock: self.advance(books, step, shock, *others), (zero,), (zero + 1,))
        mean = books.log_ratio - self.variance * step.root_length**2 / 2
        return Move(centre, response, portfolio, mean, self.volatility * step.root_length)

    def top_up(self, books: Books) -> Array:
        """The discounted cost of lifting the assets to the compensation ratio."""
        liabilities = jnp.exp(books.log_liabilities - books.log_bank)
        return self.case.compensation_ratio * liabilities - jnp.exp(books.log_assets - books.log_bank)
