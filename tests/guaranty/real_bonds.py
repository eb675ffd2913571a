"""The premium from a simulated insurer that trades zero-coupon bonds at Vasicek's prices.

Nothing here knows the variance of assets over liabilities: it comes out of the trades.
"""

import numpy as np

STEPS_A_YEAR = 24


def bond_price(x, rate, years):
    speed, mean, volatility = (x[f"rates.{name}"] for name in ("mean_reversion", "long_run_mean", "volatility"))
    duration = -np.expm1(-speed * years) / speed
    convexity = volatility**2 / (2 * speed**2) * (years - duration) - (volatility * duration) ** 2 / (4 * speed)
    return np.exp(convexity - mean * (years - duration) - duration * rate)


def payments(x, pairs, seed=0):
    """What the fund pays, discounted, averaged within antithetic pairs. Both periods are whole numbers of steps."""
    generator, dt = np.random.default_rng(seed), 1 / STEPS_A_YEAR
    speed, mean = x["rates.mean_reversion"], x["rates.long_run_mean"]
    audit, end = (round(time * STEPS_A_YEAR) for time in (x["audit_time"], x["audit_time"] + x["grace_period"]))
    rate, assets, liabilities, bank = (
        np.full((2, pairs), float(start)) for start in (x["rates.initial_rate"], x["assets"], x["liabilities"], 1)
    )
    paid, alive = np.zeros_like(bank), np.ones_like(bank)

    def shortfall():
        return np.maximum(x["compensation_ratio"] * liabilities - assets, 0) / bank

    for step in range(1, end + 1):
        to_rate, to_stock, to_other = generator.normal(0, dt**0.5, (3, 1, pairs)) * np.array([[1], [-1]])
        moved = mean + (rate - mean) * np.exp(-speed * dt) + x["rates.volatility"] * np.exp(-speed * dt / 2) * to_rate
        cash = np.exp((rate + moved) / 2 * dt)
        # The bond is bought half a step too long and sold half a step too short.
        bond, owed = (
            bond_price(x, moved, years - dt / 2) / bond_price(x, rate, years + dt / 2)
            for years in (x["bond_maturity"], x["liability_maturity"])
        )
        loading, own = x["stock_bond_volatility"], x["stock_own_volatility"]
        stock = cash * np.exp(own * to_stock - loading * to_rate - (own**2 + loading**2) * dt / 2)
        growth = cash + x["stock_weight"] * (stock - cash) + x["bond_weight"] * (bond - cash)
        growth *= np.exp(x["other_volatility"] * (to_other - x["other_volatility"] * dt / 2))

        before = np.log(assets / (x["closure_ratio"] * liabilities))
        rate, assets, liabilities, bank = moved, assets * growth, liabilities * owed, bank * cash
        if step <= audit:
            # The chance of a touch between two dates, from a Brownian bridge with the variance that the paths show.
            after = np.log(assets / (x["closure_ratio"] * liabilities))
            closed = np.exp(-2 * np.maximum(before, 0) * np.maximum(after, 0) / np.var(after - before))
            paid += alive * closed * max(x["compensation_ratio"] - x["closure_ratio"], 0) * liabilities / bank
            alive *= 1 - closed
        if step == audit:
            seized = assets < x["forbearance_ratio"] * liabilities
            paid += alive * seized * shortfall()
            alive *= ~seized & (assets < x["capital_ratio"] * liabilities)
    return (paid + alive * shortfall()).mean(axis=0)
