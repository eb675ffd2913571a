"""Products of a user's own, against plain loops that know nothing of the projection."""

import functools
import math

import hypothesis
import hypothesis.strategies as st
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from examples.deposit import Deposit
from jaxprice import book
from jaxprice.records import as_arrays, inputs
from tests.book.loops import listed

TABLE = np.minimum(0.002 + 1e-4 * 1.1 ** np.arange(111), 0.9)
LAPSES, CHARGES, COMMISSION = [0.1, 0.06], [0.08, 0.04, 0], [0.2, 0.02]
BASIS = book.Basis(
    mortality=jp.LifeTable(probabilities=TABLE),
    lapse=book.Lapses(rates=LAPSES, cash_values=0.1),
    expenses=book.Expenses(acquisition=200, maintenance=36, inflation=0.02, commission=COMMISSION),
    rates=jp.Curve(times=[3, 10], zero_rates=[0.01, 0.031]),
)
# In force, new today, yet to be written, ending today, and with an account that runs dry.
POINTS = {
    "entry_age": [50, 40, 45, 55, 75],
    "months_in_force": [30, 0, -15, 60, 14],
    "term": [9, 6, 5, 5, 8],
    "count": [3, 1, 2, 1, 4],
    "death_benefit": [5e4, 2e4, 1e3, 1e4, 3e4],
    "premium": [1200, 2400, 900, 600, 0],
    "premium_frequency": [12, 4, 1, 12, 12],
}
ACCOUNTS = [3000.0, 0, 0, 3100, 9000]


def deposits():
    return book.Case(**POINTS, product=Deposit(account=ACCOUNTS, floor=0.02, fee=0.01, charges=CHARGES), basis=BASIS)


def curve(month):
    return math.exp(-0.01 * month / 12 - 0.03 * max(month / 12 - 3, 0))


def same(probability, *_):
    return probability


def deposit_loop(row, today=0, account=None, deaths=same, lapses=same, cost=1, more_inflation=0, discount=curve):
    """The value in the month `today` of one policy, and the share in force and the account at each month's start."""
    point = {name: column[row] for name, column in POINTS.items()}
    account = ACCOUNTS[row] if account is None else account
    alive, value, path = 1, 0, {}
    end = 12 * point["term"] - point["months_in_force"]
    for t in range(today, end):
        path[t] = alive, account
        if (duration := point["months_in_force"] + t) < 0:
            continue
        year, frequency = duration // 12, point["premium_frequency"]
        premium = (duration % (12 // frequency) == 0) * point["premium"] / frequency
        q = 1 - (1 - deaths(TABLE[point["entry_age"] + year], t - today)) ** (1 / 12)
        w = 1 - (1 - lapses(listed(LAPSES, year))) ** (1 / 12)

        account += premium
        account = max(account * (1 - 0.01 / 12) - q * max(point["death_benefit"] - account, 0), 0)
        account *= max(discount(t) / discount(t + 1), 1.02 ** (1 / 12))

        level = 1.02 ** (today / 12) * (1.02 + more_inflation) ** ((t - today) / 12)
        spent = cost * (3 * level + 200 * (duration == 0) + premium * listed(COMMISSION, year))
        claims = q * max(point["death_benefit"], account) + (1 - q) * w * account * (1 - listed(CHARGES, year))
        value += alive * ((spent - premium) * discount(t) + claims * discount(t + 1))
        alive *= (1 - q) * (1 - w)
    path[end] = alive, account
    return (value + alive * account * discount(end)) / discount(today), path


def expected_values():
    return np.array([count * deposit_loop(row)[0] for row, count in enumerate(POINTS["count"])])


def test_an_account_against_a_plain_loop():
    np.testing.assert_allclose(book.value(deposits()), expected_values(), rtol=1e-12)
    assert deposit_loop(4)[1][60][1] == 0


def test_the_trace_has_the_state():
    columns, path = book.trace(deposits(), row=0), deposit_loop(0)[1]
    np.testing.assert_allclose(columns["state"], [account for _, account in path.values()], rtol=1e-12)
    assert columns["value"][24] == pytest.approx(3 * path[24][0] * deposit_loop(0, 24, path[24][1])[0], rel=1e-12)


@pytest.mark.slow
def test_the_risks_of_a_products_parameters_and_of_the_basis_match_bumps():
    case = deposits()
    lines = {(line.measure, line.at): line.derivative for line in book.risk_report(case)}
    assert ("product.account", "all") not in lines
    for line, name, step in [
        (("product.floor", "all"), "product.floor", 1e-6),
        (("product.fee", "all"), "product.fee", 1e-6),
        (("product.charges", "2"), "product.charges", np.array([0, 1e-6, 0])),
        (("zero_rate", "10"), "basis.rates.zero_rates", np.array([0, 1e-6])),
        (("mortality", "53"), "basis.mortality.table.probabilities", 1e-6 * (np.arange(111) == 53)),
    ]:
        level = {item.name: item.value for item in inputs(case)}[name]
        up, down = (book.value(jp.replace(case, {name: level + sign * step})).sum() for sign in (1, -1))
        assert lines[line] == pytest.approx(float(up - down) / 2e-6, rel=1e-6), line


@pytest.mark.slow
def test_the_run_off_of_a_state_that_the_stresses_change():
    """The account pays for cover at the stressed rate, so a stress that began today would give another in year 3."""
    insurer = book.Insurer(policies=deposits(), regime=book.SOLVENCY_II_2016)
    stresses = [
        {"deaths": lambda q, _: 1.15 * q},
        {"deaths": lambda q, _: 0.8 * q},
        {"cost": 1.1, "more_inflation": 0.01},
        {"lapses": lambda w: 1.5 * w},
        {"lapses": lambda w: w / 2},
        {"deaths": lambda q, months: q + 0.0015 * (months < 12)},
    ]
    expected = np.zeros((len(ACCOUNTS), 8, 10))
    for row, count in enumerate(POINTS["count"]):
        for month, (alive, account) in deposit_loop(row)[1].items():
            if month % 12 == 0:
                value, duration = deposit_loop(row, month, account)[0], POINTS["months_in_force"][row] + month
                rises = [deposit_loop(row, month, account, **stress)[0] - value for stress in stresses]
                cash_value = account * (1 - listed(CHARGES, max(duration, 0) // 12))
                rises.insert(5, 0.4 * (cash_value - value) * (0 <= duration < 12 * POINTS["term"][row]))
                expected[row, :, month // 12] = count * alive * np.array([value, *np.maximum(rises, 0)])

    assert expected.any(axis=(0, 2)).all()
    np.testing.assert_allclose(np.array(book.run_off(insurer))[:8, :10], expected.sum(0), rtol=1e-9, atol=1e-8)
    np.testing.assert_allclose(book.stresses(insurer), expected[..., 0].T, rtol=1e-9, atol=1e-8)

    up, down = (book.risk_margin(jp.replace(insurer, {"policies.product.fee": 0.01 + x})) for x in (1e-6, -1e-6))
    slope = jax.grad(lambda fee: book.risk_margin(jp.replace(insurer, {"policies.product.fee": fee})))(0.01)
    assert slope == pytest.approx(float(up - down) / 2e-6, rel=1e-5)


@pytest.mark.slow
def test_the_state_goes_by_path():
    forces = np.random.default_rng(0).normal(0.002, 0.003, (3, 12 * 140))
    logs = -np.cumsum(np.pad(forces, ((0, 0), (1, 0))), axis=1)
    point = {name: column[0] for name, column in POINTS.items()}
    product = Deposit(account=ACCOUNTS[0], floor=0.02, fee=0.01, charges=CHARGES)
    case = as_arrays(book.Case(**point, product=product, basis=BASIS))

    def on_path(log_discounts):
        scenario = book.Projection(case, case.product).scenario._replace(table=log_discounts[None])
        projection = book.Projection(case, case.product, scenario=scenario)
        end, months = projection.add_up(book.Flows.present_value)
        return months + projection.maturity(end).present_value

    expected = [deposit_loop(0, discount=np.exp(path).__getitem__)[0] for path in logs]
    np.testing.assert_allclose(jax.jit(jax.vmap(on_path))(logs), expected, rtol=1e-12)


@jp.record
class Mortgage(book.Product):
    """No state, but it changes each month. It would divide by zero at its end, and in a row with no benefit."""

    rebate: jp.Real

    def month(self, policy, state, now):
        other = self.rebate * policy.premium / policy.death_benefit
        return state, book.Payments(
            premium=now.premium / 2, other=other, lapse_factor=30 / (12 * policy.term - now.duration)
        )

    def benefits(self, policy, state, now):
        return book.Benefits(on_death=policy.death_benefit * (1 - now.duration / (12 * policy.term)))


@jp.record
class Counter(book.Product):
    """A state of several kinds, which starts as a whole number."""

    def start(self, policy):
        return {"paid": 0, "is_odd": False, "pair": jnp.zeros(2)}

    def month(self, policy, state, now):
        later = {"paid": state["paid"] + 0.5, "is_odd": ~state["is_odd"], "pair": state["pair"] + 1}
        return later, book.Payments(annuity=jnp.where(state["is_odd"], state["paid"], 0))


PRODUCTS = ["assurance", "annuity", "conventional", "deposit", "mortgage", "counter"]


def mixed_book(seed, basis=BASIS, rows=24):
    random, labels = np.random.default_rng(seed), np.resize(PRODUCTS, rows)

    def amounts(most, *products):
        return random.uniform(1, most, rows) * np.isin(labels, products)

    choices = [book.products.Assurance(), book.products.Annuity(), book.products.Conventional()]
    choices += [Deposit(account=random.uniform(0, 1e4, rows), floor=0.02, fee=0.01, charges=CHARGES)]
    return book.Case(
        entry_age=random.integers(20, 80, rows),
        months_in_force=random.integers(-30, 140, rows),
        term=random.choice([1, 5, 10, 25], rows),
        count=random.uniform(0, 9, rows),
        death_benefit=amounts(1e5, "assurance", "conventional", "deposit", "mortgage"),
        maturity_benefit=amounts(1e5, "assurance", "conventional"),
        annuity=amounts(1e4, "annuity", "conventional"),
        annuity_start=random.integers(0, 12, rows),
        premium=amounts(5e3, *PRODUCTS),
        premium_term=random.choice([0, 3, math.inf], rows),
        premium_frequency=random.choice([1, 2, 3, 4, 6, 12], rows),
        product=book.ByClass.of(labels, dict(zip(PRODUCTS, [*choices, Mortgage(rebate=50), Counter()], strict=True))),
        basis=basis,
    )


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"timing": "start", "lapse.sensitivity": 2}], ids=["plain", "sensitive"])
@hypothesis.settings(max_examples=10)
@hypothesis.given(seed=st.integers(0, 2**32))
def test_discounted_cash_flows_add_up_to_the_value_of_every_product(changes, seed):
    case = mixed_book(seed, jp.replace(BASIS, changes))
    flows, parts, values = book.cash_flows(case, months=340), book.components(case), book.value(case)
    discount = np.array([curve(month) for month in range(341)])
    close = functools.partial(np.testing.assert_allclose, rtol=1e-10, atol=1e-7)

    for kind, part in parts._asdict().items():
        is_late = kind in ("death_benefits", "surrenders") and not changes
        close(getattr(flows, kind) @ (discount[1:] if is_late else discount[:-1]), part, err_msg=kind)
    close(parts.value, values)
    close(flows.present_value.sum(1), values)
    close(book.total_cash_flows(case, months=340), np.sum(flows, axis=1))

    # Each month's policies die, lapse or go on, unless they mature.
    in_force = np.asarray(flows.in_force)
    goes_on = (in_force[:, :-1] > 0) & (in_force[:, 1:] > 0)
    close((in_force - flows.deaths - flows.lapses)[:, :-1][goes_on], in_force[:, 1:][goes_on])


@pytest.mark.slow
def test_a_mixed_book_is_its_parts_and_no_product_spoils_the_greeks_of_another():
    case = mixed_book(0)
    values, slopes = book.value(case), jp.total(book.value, case, greeks=True).greeks
    assert all(np.isfinite(slope).all() for slope in jax.tree.leaves(slopes))

    rows = np.resize(PRODUCTS, 24) == "mortgage"
    fields = {name: getattr(case, name)[rows] for name in (*book.Policy._fields, "count")}
    alone = book.Case(**fields, product=Mortgage(rebate=50), basis=BASIS)
    np.testing.assert_allclose(values[rows], book.value(alone), rtol=1e-12)
    without = book.value(jp.replace(alone, {"product.rebate": 0})).sum()
    assert slopes.product.choices["mortgage"].rebate == pytest.approx(
        float(values[rows].sum() - without) / 50, rel=1e-8
    )


@pytest.mark.slow
def test_total_cash_flows_over_many_blocks_and_their_slope():
    case = book.example()
    rows = {name: np.tile(x, 701) for name, x, spec in inputs(case) if np.shape(x) == (6,) and not spec.rank}
    each = np.sum(book.cash_flows(case, months=400), axis=1)
    np.testing.assert_allclose(book.total_cash_flows(jp.replace(case, rows), months=400), 701 * each, rtol=1e-11)

    def expenses(maintenance):
        return book.total_cash_flows(jp.replace(case, {"basis.expenses.maintenance": maintenance})).expenses[12]

    assert jax.grad(expenses)(48.0) == pytest.approx(each[0, 12] * 1.02 / 12, rel=1e-12)


def test_a_state_of_several_kinds():
    basis = book.Basis(mortality=jp.Makeham(a=0, b=0), rates=jp.Curve.flat(0))
    columns = book.trace(book.Case(entry_age=40, term=1, product=Counter(), basis=basis))
    assert columns["annuities"].tolist() == [month % 2 * month / 2 for month in range(12)]
    assert (columns["state.pair.1"][5], columns["state.is_odd"][5]) == (5, True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"annuity": [0, 0, 5, 0, 0]},
            "annuity must be 0, since the product 'Deposit' does not read it, got 5.0 in row 2",
        ),
        ({"product.fee": 2}, "product.fee must be at most 1"),
        (
            {"basis.rates": jp.HullWhite(curve=BASIS.rates, mean_reversion=0.1, volatility=0.01)},
            "basis.rates.volatility must be 0, since the product 'Deposit' reads now.cash_growth",
        ),
    ],
)
def test_what_a_product_would_get_wrong_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        book.value(jp.replace(deposits(), changes))


@pytest.mark.slow
def test_lapses_that_would_be_negative_give_no_number():
    rates = jp.HullWhite(curve=jp.Curve.flat(0.01), mean_reversion=0.05, volatility=0.015)
    basis = jp.replace(BASIS, {"rates": rates, "lapse": book.Lapses(rates=0.01, sensitivity=2)})
    case = book.Case(entry_age=40, term=20, death_benefit=1e4, annuity=[5, 0], basis=basis)
    insurer = book.Insurer(policies=case, regime=book.SOLVENCY_II_2016)
    for function, argument in [(book.value, case), (book.total_cash_flows, case), (book.risk_margin, insurer)]:
        with pytest.raises(ValueError, match=r"lower the lapse sensitivity.*\(row 1\)"):
            function(argument)
    assert np.isnan(jax.jit(book.value)(case)).tolist() == [False, True]


@pytest.mark.slow
def test_the_stresses_of_random_lapses_match_a_simulation():
    """The whole rate is stressed on the forward curve, and the rest of `ε∫r` by the same factor, from year 2 on."""
    speed, volatility, paths, months = 0.1, 0.01, 20_000, 120
    fade, nodes = math.exp(-speed / 12), (np.arange(2000) + 0.5) / 24_000
    loads = volatility * np.array([np.exp(-speed * nodes), -np.expm1(-speed * nodes) / speed])
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], loads @ loads.T / 24_000, (months, paths))
    rate, rests = np.zeros(2 * paths), []
    for shock in np.concatenate([shocks, -shocks], axis=1):
        rests.append(rate * (1 - fade) / speed + shock[:, 1])
        rate = rate * fade + shock[:, 0]
    t = np.arange(months + 1) / 12
    variances = (volatility / speed) ** 2 * (
        t + 2 * np.expm1(-speed * t) / speed - np.expm1(-2 * speed * t) / speed / 2
    )
    rests = np.array(rests) + np.diff(variances)[:, None] / 2

    def endowment(factor):
        whole = 1 - 0.92 * math.exp(-2 * 0.03)
        staying = (1 - whole) ** 2 * (1 - factor * whole) ** 8
        return staying * np.exp(-0.03 * 8 - 2 * (rests[:24].sum(0) + factor * rests[24:].sum(0)) - rests.sum(0))

    rates = jp.HullWhite(curve=jp.Curve.flat(0.03), mean_reversion=speed, volatility=volatility)
    basis = book.Basis(mortality=jp.Makeham(a=0, b=0), lapse=book.Lapses(rates=0.08, sensitivity=2), rates=rates)
    case = book.Case(entry_age=40, term=10, maturity_benefit=1, basis=basis)
    loss = book.run_off(book.Insurer(policies=case, regime=book.SOLVENCY_II_2016)).lapse_down[2]
    pairs = (endowment(0.5) - endowment(1)).reshape(2, -1).mean(0)
    assert abs(loss - pairs.mean()) < 4 * pairs.std() / math.sqrt(paths) < 1e-3 * loss


@jp.record
class Refund(book.Product):
    """Returns the premiums, and changes its state in place."""

    factor: jp.Real = 1.0

    def start(self, policy):
        return {"paid": 0}

    def month(self, policy, state, now):
        state["paid"] += now.premium
        return state, book.Payments(lapse_factor=1 / self.factor)

    def benefits(self, policy, state, now):
        state["paid"] *= 2
        return book.Benefits(on_maturity=state["paid"] / 2)


def test_a_state_may_be_changed_in_place_and_a_division_by_zero_is_not_hidden():
    basis = book.Basis(mortality=jp.Makeham(a=0, b=0), rates=jp.Curve.flat(0), lapse=book.Lapses(rates=[0]))
    case = book.Case(entry_age=40, term=[5, 20], premium=1200, product=Refund(), basis=basis)
    np.testing.assert_allclose(book.value(case), 0, atol=1e-9)
    assert np.isnan(book.value(jp.replace(case, {"product.factor": 0, "basis.lapse.rates": [0.1]}))).all()
