"""A small made-up book."""

import math

from jaxprice.book._basis import Basis, ByClass, Expenses, Lapses
from jaxprice.book._case import Case
from jaxprice.models import Curve, Makeham

PRODUCTS = ("term", "term", "endowment", "whole life", "annuity", "annuity")
SEXES = ("M", "F", "F", "M", "M", "F")


def example() -> Case:
    """Six model points: two of term insurance, an endowment, whole life, an annuity in payment and a deferred one."""
    protection = Lapses(rates=[0.1, 0.08, 0.06, 0.04])
    savings = Lapses(rates=[0.06, 0.04, 0.03], cash_values=[0, 0, 0.02, 0.05, 0.08, 0.12])
    basis = Basis(
        mortality=ByClass.of(SEXES, {"M": Makeham(), "F": Makeham(a=0.00015, b=1.8e-6)}),
        lapse=ByClass.of(
            PRODUCTS, {"term": protection, "endowment": savings, "whole life": savings, "annuity": Lapses()}
        ),
        expenses=Expenses(acquisition=250, maintenance=48, inflation=0.02, commission=[0.5, 0.03]),
        rates=Curve(times=[1, 2, 5, 10, 20, 30], zero_rates=[0.021, 0.022, 0.024, 0.027, 0.029, 0.029]),
    )
    return Case(
        entry_age=[35, 45, 40, 50, 65, 55],
        months_in_force=[30, 0, 100, 65, 40, 18],
        term=[25, 15, 20, math.inf, math.inf, math.inf],
        count=[1200, 800, 300, 150, 90, 60],
        death_benefit=[200_000, 150_000, 50_000, 100_000, 0, 0],
        maturity_benefit=[0, 0, 50_000, 0, 0, 0],
        premium=[380, 300, 2100, 1900, 0, 9000],
        premium_term=[25, 15, 20, 30, 0, 10],
        annuity=[0, 0, 0, 0, 12_000, 6000],
        annuity_start=[0, 0, 0, 0, 0, 10],
        basis=basis,
    )
