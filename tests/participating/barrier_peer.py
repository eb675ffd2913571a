"""Early default under constant rates, by QuantLib's barrier engine."""

import math

import QuantLib as ql

from benchmarks._participating_peers import TODAY, asset_process, flat_curve


def quantlib_early_default(case, barrier):
    """The value of one contract and the pricing probability of a default.

    In units that grow with the barrier, it is flat, the rebate is constant, and the interest rate is what is left.
    """
    ql.Settings.instance().evaluationDate = TODAY
    rate, share, maturity = case.rates.curve.zero_rates[0], case.policyholder_share, case.maturity
    growth = rate if barrier == "bond" else case.guaranteed_rate
    level = share * case.assets * math.exp((case.guaranteed_rate - growth) * maturity)
    curve = flat_curve(ql.SimpleQuote(rate - growth))
    process = asset_process(ql.SimpleQuote(case.assets), curve, ql.SimpleQuote(case.asset_volatility))

    def price(kind, strike, rebate):
        payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, strike), TODAY + round(maturity * 365)
        option = ql.BarrierOption(kind, level, rebate, payoff, ql.EuropeanExercise(exercise))
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
        return option.NPV()

    # A knock-out pays its rebate at the hit, and a knock-in pays it at maturity if there was none.
    calls = case.participation_rate * share
    no_touch = price(ql.Barrier.DownIn, 1e12, 1.0)
    value = calls * price(ql.Barrier.DownOut, level / share, level / calls) + level * no_touch
    return value, 1 - no_touch / curve.discount(maturity)
