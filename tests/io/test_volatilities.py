import numpy as np
import polars as pl
import pytest
import xlsxwriter
from numpy.testing import assert_allclose

from jaxprice.io import read_volatilities
from tests.market.reference import FOLDER, SWAPTIONS

TITLE = "EUR swaptions: normal volatility (bp)\n"
MATRIX = "Expiry,2Y,10Y\n6M,36,68\n5Y,71,78\n"
LIST = "0.5,2,36\n0.5,10,68\n5,2,71\n5,10,78\n"
TERMS = [[0.5, 0.5, 5, 5], [2, 10, 2, 10]]
QUOTES = np.array([36, 68, 71, 78])


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (tmp_path / "quotes.csv").write_text(text, encoding="utf-8")
        return read_volatilities(tmp_path / "quotes.csv", **options)

    return call


@pytest.mark.parametrize(
    "text",
    [
        TITLE + MATRIX,
        MATRIX + "Source: a broker. Bachelier volatilities in basis points\n",
        TITLE + ",10Y,2Y\n5Y,78,71\n6M,68,36\n",
        TITLE + "Tenor\\Expiry,6M,5Y\n2Y,36,71\n10Y,68,78\n",
        TITLE + "Tenor,6M,5Y\n2Y,36,71\n10Y,68,78\n",
        TITLE + "Tenor,2Y,10Y\n6M,36,68\n5Y,71,78\n",
        TITLE + "Option expiry,Swap tenor,\n,2,10\n0.5,36,68\n5,71,78\n",
        TITLE + "Expiry,2Y,10Y,30Y\n6M,36,68,\n5Y,71,78,n/a\n",
        "Normal vols;;\nExpiry;2 Yr;10 Yr\n6 Mo;0,36%;0,68%\n5 Yr;0,71%;0,78%\n",
        "expiry,tenor,normal_vol_bp\n" + LIST,
        "expiry,tenor,normal_vol_bp,note\n" + LIST + "11,24,253,Total\n",
        "Normal volatility\nExpiry,2Y,10Y\n,bp,bp\n6M,36,68\n5Y,71,78\n",
        TITLE + "10Y,2Y,Expiry\n68,36,6M\n78,71,5Y\n",
        "Swap tenor,Option tenor,Price,NormalVol (bps)\n2Y,6M,1,36\n10Y,6M,2,68\n2Y,5Y,3,71\n10Y,5Y,5,78\n",
        "Expiry (months),Tenor,Quote,Type,Unit\n" + "6,2,36|6,10,68|60,2,71|60,10,78|".replace("|", ",Normal,bp\n"),
        "Swaption,bp vol\n6Mx2Y,36\n6m10y,68\n5x2,71\n5Y x 10Y,78\n",
        TITLE + "expiry,tenor,strike spread,vol\n6M,2,0,36\n6M,2,50,40\n6M,10,0,68\n5,2,ATM,71\n5,10,0,78\n",
        TITLE + "expiry,tenor,-50,ATM,50\n6M,2,1,36,2\n6M,10,1,68,2\n5,2,1,71,2\n5,10,1,78,2\n",
    ],
)
def test_each_layout_gives_the_same_quotes(read, text):
    quotes = read(text)
    assert (quotes.kind, quotes.strikes, quotes.shift.any()) == ("normal", None, False)
    assert_allclose([quotes.expiries, quotes.tenors], TERMS)
    assert_allclose(quotes.volatilities, QUOTES / 1e4)


@pytest.mark.parametrize(
    ("title", "options", "shift"),
    [
        ("Black volatility in %", {}, 0),
        ("Shifted lognormal volatility (%); shift = 2%", {}, 0.02),
        ("Log-normal volatility in percent with a 150bp shift", {}, 0.015),
        ("Shifted Black volatility (%)", {"shift": 0.03}, 0.03),
    ],
)
def test_the_shift_of_lognormal_quotes(read, title, options, shift):
    quotes = read(f'"{title}"\n{MATRIX}', **options)
    assert quotes.kind == "lognormal"
    assert_allclose([quotes.volatilities, quotes.shift], [QUOTES / 100, [shift] * 4])


def test_strikes_and_shifts_have_units_of_their_own(read):
    quotes = read("expiry,tenor,strike (%),shift (bp),Black vol (decimal)\n5,10,2.5,100,0.2\n5,10,1.5,200,0.25\n")
    assert_allclose([quotes.strikes, quotes.shift, quotes.volatilities], [[0.015, 0.025], [0.02, 0.01], [0.25, 0.2]])


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        ("Volatility (bp)\n" + MATRIX, "which kind of volatility.*--kind", {"kind": "normal"}),
        ("Normal or lognormal volatility (bp)\n" + MATRIX, "which kind", {"kind": "normal"}),
        ("Normal volatility\n" + MATRIX, "--unit basis-points", {"unit": "basis-points"}),
        ("Normal volatility stressed by 25%\n" + MATRIX, "does not state the unit", {"unit": "basis-points"}),
        ("Normal volatility (%)\n" + MATRIX, "not a plausible normal.*--unit basis-points", {"unit": "basis-points"}),
        (TITLE + "Expiry,6M,5Y\n2Y,36,71\n10Y,68,78\n", "runs down the rows.*--rows", {"rows": "tenors"}),
        (
            "expiry,tenor,normal vol (bp),Black vol (%)\n" + LIST.replace("\n", ",25\n"),
            r'--column "normal vol \(bp\)" or --column "Black vol \(%\)"',
            {"column": "normal vol (bp)"},
        ),
        (
            "expiry,tenor,normal vol (bp),currency\n" + LIST.replace("\n", ",EUR\n") + LIST.replace("\n", "0,USD\n"),
            "--column EUR or --column USD",
            {"column": "EUR"},
        ),
    ],
)
def test_it_asks_when_in_doubt_and_the_remedy_works(read, text, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert_allclose(read(text, **remedy).volatilities, QUOTES / 1e4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Shifted lognormal (%)\n" + MATRIX, "by how much is not clear.*--shift"),
        ("Lognormal (%) with shift 2\n" + MATRIX, "by how much is not clear"),
        ("Lognormal (bp)\n" + MATRIX, "not a plausible lognormal"),
        ("Normal volatility in bp per day\n" + MATRIX, "daily volatilities"),
        ("Swaption premiums (bp), normal model\n" + MATRIX, "prices; give their volatilities"),
        ("Cap normal volatility (bp)\n" + MATRIX, "caps or floors"),
        ("Normal volatility (bp) at ATM+100\n" + MATRIX, "away from the money"),
        (TITLE + "Tenor,2Y,10Y\n1Y,36,68\n5Y,71,78\n", "runs down the rows"),
        (TITLE + ",2Y,10Y\n1Y,36,68\n5Y,71,78\n", "runs down the rows"),
        (TITLE + MATRIX.replace("71", "0"), r"row 4, column 2 \('2Y'\): 0 is not a volatility"),
        (TITLE + MATRIX.replace("71", "seventy"), "row 4, column 2.*not a number"),
        (TITLE + MATRIX.replace("71", "#DIV/0!"), "row 4, column 2.*holds the error"),
        (TITLE + MATRIX.replace("71", "0.71%"), "this one has none|percent sign"),
        (TITLE + MATRIX + "60M,1,2\n", "row 5.*appears twice"),
        (TITLE + MATRIX + "7Q,1,2\n", "row 5.*'7Q' is not a maturity"),
        (TITLE + "Expiry,2Y,5Y,10Q\n6M,36,50,68\n", "'10Q' is not a maturity"),
        (TITLE + "Expiry,12,24,120\n6M,36,50,68\n", "do not look like years"),
        (TITLE + "expiry,tenor,strike (bp),vol\n5,10,-50,70\n5,10,0,71\n5,10,50,72\n", "may be spreads"),
        (TITLE + "expiry,tenor,vol\n" + LIST.replace("0.5,2", ",2"), "row 3.*the maturity is missing"),
        (TITLE + "expiry,tenor,vol\n" + LIST.replace("0.5,", "about 0.5,"), "row 4.*'about 0.5' is not a maturity"),
        ("maturity,rate\n1,2\n2,3\n", "there is no matrix"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_quote_far_from_the_others_needs_its_unit_stated(read):
    with pytest.raises(ValueError, match=r"row 4, column 2 .*far from the others"):
        read(TITLE + MATRIX.replace("71", "7100"))
    lines = " ".join(read(TITLE + MATRIX.replace("71", "7100"), unit="basis-points").describe())
    assert all(words in lines for words in ("4 normal volatilities", "Unit: basis-points", "expiries run down"))


def test_a_workbook_has_a_sheet_for_each_kind_and_parquet_is_read(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "desk.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "Closing quotes")
        for name, unit, scale in ("Black", "decimal", 0.01), ("Normal", "bp", 1):
            sheet = book.add_worksheet(name)
            rows = [[f"Unit: {unit}"], [None, "2Y", "10Y"], ["6M", *scale * QUOTES[:2]], ["5Y", *scale * QUOTES[2:]]]
            for index, row in enumerate(rows):
                sheet.write_row(index + 2, 1, row)
    assert_allclose(read_volatilities(tmp_path / "desk.xlsx", kind="lognormal").volatilities, QUOTES / 100)
    assert_allclose(read_volatilities(tmp_path / "desk.xlsx", kind="normal").volatilities, QUOTES / 1e4)
    pl.read_csv(FOLDER / "swaptions.csv").write_parquet(tmp_path / "list.parquet")
    quotes = read_volatilities(tmp_path / "list.parquet", unit="decimal")
    assert (quotes.name, quotes.strikes) == ("normal_vol", None)
    assert_allclose(quotes.volatilities, SWAPTIONS["normal_vol"])


def test_a_desks_matrix_holds_the_reference_quotes(shared_data):
    quotes = read_volatilities(shared_data / "ore_eur_normal_vols_20160205.csv")
    kept = np.isin(quotes.expiries, SWAPTIONS["expiry"]) & np.isin(quotes.tenors, SWAPTIONS["tenor"])
    assert (len(kept), quotes.expiries[0]) == (154, 1 / 12)
    assert_allclose(quotes.volatilities[kept], SWAPTIONS["normal_vol"])
