"""Default at maturity, in closed form."""

from typing import NamedTuple

from jax import Array

from jaxprice.participating._case import Case
from jaxprice.participating._forward import Forward
from jaxprice.runtime import checked


class Components(NamedTuple):
    """Today's value of each part. The contract is worth `guarantee + bonus − (1 − ψ) × default_put`."""

    guarantee: Array
    bonus: Array
    default_put: Array


def unit_components(case: Case) -> Components:
    forward = Forward.of(case)
    return Components(forward.cost, case.participation_rate * forward.surplus_call(), forward.default_put())


@checked(expects=Case)
def value(case: Case) -> Array:
    """The market value of a contract that can default only at maturity, with the share `ψ` of a shortfall made good.

    It pays `K + δ(αA(T) − K)⁺ − (1 − ψ)(K − A(T))⁺` (Bernard, Le Courtois and Quittard-Pinon, eq. 12).

    >>> import jaxprice as jp
    >>> from jaxprice import participating
    >>> case = jp.replace(participating.example(), {"protection": [0, 0.5, 1]})
    >>> print(participating.value(case).round(4))
    [90.0009 91.2085 92.416 ]
    """
    guarantee, bonus, put = unit_components(case)
    return case.assets * (guarantee + bonus - (1 - case.protection) * put)


@checked(expects=Case)
def components(case: Case) -> Components:
    """The value of the `guarantee` `K`, of the `bonus` `δ(αA(T) − K)⁺` and of the whole `default_put`."""
    return Components(*(case.assets * part for part in unit_components(case)))


@checked(expects=Case)
def default_put(case: Case) -> Array:
    """The value of the shortfall `(K − A(T))⁺`, which is the price of full protection."""
    return case.assets * unit_components(case).default_put


@checked(expects=Case)
def safety_loading(case: Case) -> Array:
    """What policyholders pay for their protection: `ψ` times the default put (eq. 13)."""
    return case.protection * case.assets * unit_components(case).default_put


@checked(expects=Case)
def protected_value(case: Case) -> Array:
    """The value of a contract that cannot default, whatever `protection` is: the guarantee and the bonus (eq. 11)."""
    guarantee, bonus, _ = unit_components(case)
    return case.assets * (guarantee + bonus)


@checked(expects=Case)
def equity(case: Case) -> Array:
    """The value of the shareholders' claim, `(A(T) − K)⁺ − δ(αA(T) − K)⁺`.

    The loading pays for the protection, so `ψ` does not enter, and `value + equity = assets + safety_loading`.
    """
    forward = Forward.of(case)
    return case.assets * (forward.residual_call() - case.participation_rate * forward.surplus_call())
