"""The Vasicek short rate."""

from jaxprice.records import Real, field, record


@record
class Vasicek:
    """The short rate `dr = κ(θ − r) dt + σ dW` (Vasicek, 1977), with `qσ` added to the drift for pricing."""

    initial_rate: Real = field("Today's short rate, r0.")
    mean_reversion: Real = field("Speed at which the rate returns to its mean, per year, κ.", at_least=0)
    long_run_mean: Real = field("Level to which the rate returns, θ.")
    volatility: Real = field("Volatility of the short rate, σr.", at_least=0)
    risk_premium: Real = field("Market price of rate risk, q. A positive one raises yields.", default=0.0)
