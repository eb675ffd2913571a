"""A new product in a few lines: a savings account with a yearly floor and cap, and a bonus if the index has risen."""

import functools
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import jaxprice as jp
from jaxprice import montecarlo

YEARS = 5


@jp.record
class Account:
    floor: jp.Real = jp.field("Least yearly return.", at_most="cap")
    cap: jp.Real = jp.field("Greatest yearly return.")
    bonus: jp.Real = jp.field("Paid at the end if the index has grown by the trigger.")
    trigger: jp.Real = jp.field("Growth of the index that earns the bonus.", above=-1)
    volatility: jp.Real = jp.field("Volatility of the index.", at_least=0)
    rate: jp.Real = jp.field("Interest rate.")


def payoff(account: Account, normals: jax.Array) -> jax.Array:
    drift = account.rate - account.volatility**2 / 2
    returns = drift + account.volatility * normals[:, 0]
    credited = jnp.prod(1 + jnp.clip(jnp.expm1(returns), account.floor, account.cap))
    # The bonus jumps at the trigger. Its probability, given all but the last year, does not.
    earned, _ = montecarlo.condition(
        normals[-1, 0],
        mean=returns[:-1].sum() + drift,
        deviation=account.volatility,
        at_least=jnp.log1p(account.trigger),
    )
    return 100 * jnp.exp(-account.rate * YEARS) * (credited + account.bonus * earned)


def main(folder: Path) -> None:
    account = Account(floor=0, cap=0.06, bonus=0.05, trigger=0.3, volatility=0.18, rate=0.03)
    price = functools.partial(montecarlo.simulate, payoff, key=jax.random.key(0), steps=YEARS, paths=16_384)

    value, greeks = price(account, greeks=True)
    print(f"{'price':<14}{value.value:9.3f} ± {value.standard_error:.3f}")
    for name, slope in vars(greeks.value).items():
        print(f"{'d_' + name:<14}{slope:9.3f} ± {getattr(greeks.standard_error, name):.3f}")

    caps, floors = np.linspace(0.02, 0.1, 9), [-0.02, 0.0, 0.02]
    table = jp.grid(price, account, {"cap": caps, "floor": floors})
    figure, axes = plt.subplots(layout="constrained")
    axes.plot(100 * caps, table.values.value, label=[f"floor {floor:.0%}" for floor in floors])
    axes.axhline(100, color="grey", linestyle=":", label="deposit")
    axes.set(xlabel="Yearly cap (%)", ylabel="Value of a deposit of 100", title="The cap that a floor leaves room for")
    axes.legend()
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "custom_payoff.png", dpi=150)
    plt.close(figure)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
