"""How an insurer's surplus develops, and the bonds that control it (Manistre, 1990, section 3.4)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.life._policies import WholeLife
from jaxprice.life._timeline import Timeline, at_rate
from jaxprice.life._value import needs_closed_form, rate_derivatives
from jaxprice.models import CIR, Vasicek, force_of_mortality
from jaxprice.numerics import safe_sqrt
from jaxprice.records import Real, Rule, Spec, field, record, replace
from jaxprice.runtime import checked


@record
class Insurer:
    """Identical whole life policies, backed by cash and zero-coupon bonds, under Vasicek or CIR.

    `actual` is the same policy with the true assumptions. Its premium, expense, mortality, lapses and rate model
    stand for experience, and its model prices the bonds.
    """

    policy: WholeLife = field("One policy, with the assumptions used to value it.")
    policies: Real = field("Number in force, N.", at_least=0)
    cash: Real = field("Cash, which earns the short rate.")
    bond_maturities: Real = field("Years to the maturity of each bond.", above=0, rank=1)
    bond_faces: Real = field("Face amount held of each bond.", rank=1)
    actual: WholeLife | None = field("The policy with the true assumptions, if those differ.", default=None)

    def __post_init__(self) -> None:
        for name, policy in {"policy": self.policy, "actual": self._truth}.items():
            if not isinstance(policy, WholeLife) or not isinstance(policy.rates, Vasicek | CIR):
                raise TypeError(f"{name} must be a WholeLife record with Vasicek or CIR rates")

    @property
    def _truth(self) -> Any:
        return self.policy if self.actual is None else self.actual

    def _rules(self) -> Iterator[Rule]:
        maturities, faces = self.bond_maturities.shape[-1], self.bond_faces.shape[-1]
        if maturities != faces:
            raise ValueError(f"each bond needs a maturity and a face amount, got {maturities} and {faces}")
        yield from needs_closed_form(self.policy)
        assumed: Any = self.policy.rates
        rate = self._truth.rates.initial_rate
        yield Rule("actual.rates.initial_rate", "the same as the policy's", rate == assumed.initial_rate, rate)


class Gains(NamedTuple):
    """Expected gain a year, by source. `*` marks the truth, and `b` is the pricing drift.

    Attributes:
        interest: `rS`.
        risk_premium: `−xσq`.
        premiums: `N(g* − g)`.
        expenses: `N(e − e*)`.
        mortality: `N(μ − μ*)(DB − V)`.
        lapses: `N(w − w*)(CV − V)`.
        model: `N[(b − b*)V_r + (σ² − σ*²)V_rr/2]`, from valuing with the wrong rate model.
    """

    interest: Array
    risk_premium: Array
    premiums: Array
    expenses: Array
    mortality: Array
    lapses: Array
    model: Array


class Variances(NamedTuple):
    """Variance a year, by source: `x²σ*²`, `N(DB − V)²μ*` and `N(CV − V)²w*`."""

    rates: Array
    mortality: Array
    lapses: Array


class Surplus(NamedTuple):
    """The surplus `S = A − NV`, its exposure `x = ∂S/∂r`, and its expected gain and variance a year."""

    value: Array
    exposure: Array
    expected_gain: Array
    variance: Array
    gains: Gains
    variances: Variances


class Portfolio(NamedTuple):
    """Holdings, named as the fields of `Insurer` that they replace."""

    cash: Array
    bond_faces: Array


@checked(by_row=True, expects=Insurer)
def surplus(insurer: Insurer) -> Surplus:
    """Today's surplus, and the rates at which its mean and variance grow (Manistre, 1990, eqs. 67, 68, 75 and 76).

    The variance from lapses means something only while their true force is positive.
    """
    assumed: Any = insurer.policy.rates
    actual, count = insurer._truth.rates, insurer.policies
    rate, (value, slope, curvature) = actual.initial_rate, rate_derivatives(insurer.policy, 2)
    level, exposure = _position(insurer, value, slope)
    basis, truth = _Today(insurer.policy), _Today(insurer._truth)
    on_death, on_lapse = basis.death_benefit - value, basis.cash_value - value
    drift_error = assumed._pricing_drift(rate) - actual._pricing_drift(rate)
    variance_error = assumed._local_variance(rate) - actual._local_variance(rate)
    gains = Gains(
        interest=rate * level,
        risk_premium=-exposure * _risk_drift(actual),
        premiums=count * (truth.premium - basis.premium),
        expenses=count * (basis.expense - truth.expense),
        mortality=count * (basis.mortality - truth.mortality) * on_death,
        lapses=count * (basis.lapse - truth.lapse) * on_lapse,
        model=count * (drift_error * slope + variance_error * curvature / 2),
    )
    variances = Variances(
        rates=exposure**2 * actual._local_variance(rate),
        mortality=count * on_death**2 * truth.mortality,
        lapses=count * on_lapse**2 * truth.lapse,
    )
    return Surplus(level, exposure, sum(gains[1:], gains[0]), sum(variances[1:], variances[0]), gains, variances)


def matching_portfolio(insurer: Insurer) -> Portfolio:
    """The holdings that leave the surplus with no exposure to the short rate. See `optimal_portfolio`."""
    return optimal_portfolio(insurer, risk=0.0)


def _holds_bonds(insurer: Insurer) -> Iterator[Rule]:
    if not insurer.bond_maturities.shape[-1]:
        raise ValueError("a portfolio needs one or more bond_maturities to choose from")
    yield from ()


@checked(by_row=True, expects=Insurer, numbers={"risk": Spec(at_least=0)}, rules=_holds_bonds)
def optimal_portfolio(insurer: Insurer, *, risk: ArrayLike) -> Portfolio:
    """The holdings that earn most while rates give the surplus a volatility `λ` (Manistre, 1990, eqs. 69 to 71).

    They match the liability and then take the exposure `x = −λ|S| sign(q)/σ`, which earns `λ|Sq|` a year. One bond
    is enough for that. Among several, the trades with the least sum of squared market values are chosen. Cash pays
    for them, so the assets keep their value. Where no risk premium is paid, no risk is taken.

    Args:
        insurer: Its `bond_maturities` are the bonds to choose from.
        risk: The yearly standard deviation of the surplus from rates, as a share of the surplus, `λ`.
    """
    model = insurer._truth.rates
    level, exposure = _position(insurer, *rate_derivatives(insurer.policy, 1))
    volatility = safe_sqrt(model._local_variance(model.initial_rate))
    direction = jnp.sign(_risk_drift(model)) / jnp.where(volatility > 0, volatility, 1)
    prices, sensitivities = _bonds(insurer)
    trades = (-jnp.asarray(risk) * jnp.abs(level) * direction - exposure) * sensitivities / jnp.sum(sensitivities**2)
    return Portfolio(insurer.cash - jnp.sum(trades), insurer.bond_faces + trades / prices)


class _Today:
    def __init__(self, policy: Any) -> None:
        now, rate = jnp.zeros_like(policy.age), policy.rates.initial_rate
        terms = Timeline(policy).terms_at(now)
        self.death_benefit, self.cash_value = terms.death_benefit.at(now), terms.cash_value.at(now)
        self.premium, self.expense = terms.premium.at(now), at_rate(terms.expense, now, rate)
        self.mortality = force_of_mortality(terms.survival, now)
        self.lapse = at_rate(terms.lapse_rate, now, rate) + terms.lapse_sensitivity.at(now) * rate


def _risk_drift(model: Vasicek | CIR) -> Array:
    return model.risk_premium * (model.volatility if isinstance(model, Vasicek) else model.initial_rate)


def _bonds(insurer: Insurer) -> tuple[Array, Array]:
    """Each bond's price, and the derivative of its logarithm by the short rate."""
    model = insurer._truth.rates

    def log_prices(rate: Array) -> Array:
        return replace(model, {"initial_rate": rate})._log_bond_price(insurer.bond_maturities)

    logs, sensitivities = jax.jvp(log_prices, (model.initial_rate,), (jnp.ones_like(model.initial_rate),))
    return jnp.exp(logs), sensitivities


def _position(insurer: Insurer, value: Array, slope: Array) -> tuple[Array, Array]:
    prices, sensitivities = _bonds(insurer)
    held = insurer.bond_faces * prices
    level = insurer.cash + jnp.sum(held) - insurer.policies * value
    return level, jnp.sum(held * sensitivities) - insurer.policies * slope
