"""A product that compiles at once, with values that a test can work out by hand."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import jaxprice as jp
from jaxprice.cli.products._parse import number
from jaxprice.cli.products._product import Method, Option, Product, Quantity, into
from jaxprice.records import Rule
from jaxprice.runtime import accuracy_check, checked

TRACED = []


@jp.record
class Loan:
    principal: jp.Real = jp.field("Amount repaid.", above=0)
    maturity: jp.Real = jp.field("Years to repayment.", at_least=0)
    coupon: Any = jp.field("Paid on top.")
    side: str = jp.field("Whose books.", static=True)
    rates: jp.Vasicek = jp.field()
    curve: jp.Curve = jp.field()
    mortality: Any = jp.field()


class Split(NamedTuple):
    interest: jax.Array
    capital: jax.Array


def example():
    rates = jp.Vasicek(initial_rate=0.05, mean_reversion=0.1, long_run_mean=0.01, volatility=0.02)
    return Loan(
        principal=100,
        maturity=2,
        coupon=0,
        side="lender",
        rates=rates,
        curve=jp.Curve.flat(0.03),
        mortality=jp.Makeham(),
    )


def _present(loan):
    rate = loan.rates.initial_rate + loan.rates.long_run_mean + loan.rates.risk_premium
    return {"lender": 1, "borrower": -1}[loan.side] * loan.principal * jnp.exp(-rate * loan.maturity)


@jp.pricer
def present(loan):
    TRACED.append(loan.principal.shape)
    return _present(loan)


@jp.pricer
def split(loan):
    return Split(loan.principal - _present(loan), _present(loan))


@jp.pricer(by_row=True)
def on_curve(loan):
    return loan.principal * jnp.exp(loan.curve._log_bond_price(loan.maturity))


@jp.pricer(by_row=True)
def last_coupon(loan):
    return jnp.interp(loan.maturity, loan.coupon.times, loan.coupon.values)


@jp.pricer
def first_death(loan):
    return loan.mortality.probabilities[0] + loan.mortality.years_since_selection


@jp.pricer
def root(loan):
    return jnp.sqrt(loan.maturity - 1)


@checked(rules=lambda loan: [Rule("maturity", "at most 30", loan.maturity <= 30, loan.maturity)])
def _short(loan):
    return loan.maturity


@jp.pricer(by_row=True)
def inaccurate(loan):
    return accuracy_check(loan.maturity, loan.maturity > 50, "it is long")


def inaccurate_outright(loan):
    return inaccurate(loan)


@jp.pricer(by_row=True)
def solved(loan):
    warnings.warn("this was traced", stacklevel=2)
    value = jnp.linalg.solve(jnp.eye(2) * loan.maturity, jnp.ones(2) * loan.principal)[0]
    return accuracy_check(value, loan.maturity > 90, "it is steep", order=1)


def after_fee(loan, *, fee):
    return _short(loan) - fee


def guess(loan, key, *, paths=100, sampler="sobol", greeks=False):
    """Not a simulation, but shaped like one. It shows what it was given."""
    estimate = jp.Estimate(jax.random.key_data(key)[-1].astype(float), paths + len(sampler) / 10)
    return (estimate, jp.Estimate(loan, jax.tree.map(lambda leaf: leaf / 100, loan))) if greeks else estimate


_EXACT = present, split, on_curve, last_coupon, first_death, root, after_fee, inaccurate, inaccurate_outright, solved

TOY = Product(
    example=example,
    methods={
        "exact": Method({f.__name__: Quantity(f, "") for f in _EXACT}),
        "slow": Method(
            {
                "present": Quantity(present, ""),
                "split": Quantity(split, "", shown=True),
                "worth": Quantity(present, ""),
            }
        ),
        "monte-carlo": Method({"present": Quantity(guess, "")}),
    },
    options={
        "fee": Option("Taken off.", number, "AMOUNT"),
        "term": Option("", number, "YEARS", change=into("maturity")),
    },
    rates=into("rates", jp.Vasicek),
    curve=into("curve"),
    mortality=into("mortality"),
    schedules=("coupon",),
)


if __name__ == "__main__":
    from jaxprice.cli import main, products
    from jaxprice.runtime import _kept

    _kept.OWN_MODULES += ("__main__",)
    products.PRODUCTS, products.load = {"toy": products.Entry("", "", "")}, lambda name: TOY
    raise SystemExit(main())
