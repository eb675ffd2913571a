"""Made-up tables, laid out as publishers and actuaries lay theirs out."""

import numpy as np
import pytest

from jaxprice.io import read_death_rates, read_life_table

AGES = np.arange(40, 61)
MEN = (0.001 * 1.1 ** (AGES - 40)).round(6)
WOMEN = (0.6 * MEN).round(6)
RATES = {"male": MEN, "female": WOMEN}


def rows(template, comma=False):
    """A line for each age `x`, from the men's and women's rates `m` and `f`, and their survivors `lm` and `lf`."""
    lm, lf = (1e5 * np.cumprod([1, *(1 - q)]) for q in (MEN, WOMEN))
    lines = (
        template.format(x=x, y=x + 1, m=m, f=f, m3=1e3 * m, f3=1e3 * f, m5=1e5 * m, f5=1e5 * f, lm=a, lf=b) + "\n"
        for x, m, f, a, b in zip(AGES, MEN, WOMEN, lm, lf, strict=False)
    )
    return "".join(lines).replace(".", "," if comma else ".")


def cells(text):
    return [[float(c) if c.replace(".", "").isdigit() else c for c in line.split(",")] for line in text.splitlines()]


ONS = (
    "National Life Tables, Ruritania, period expectation of life, based on data for the years 2020-2022\n"
    "This worksheet contains two tables, presented horizontally with one blank column in between.\n"
    "Males,,,,,,,Females\nage,mx,qx,lx,dx,ex,,age,mx,qx,lx,dx,ex\n"
    + rows("{x},0.5,{m},{lm:.1f},9,30.5,,{x},0.5,{f},{lf:.1f},9,33.5")
)
BOTH = {
    "ons": ONS,
    "genesis": "Tabelle: 12621-0001\nSterbetafel (Periodensterbetafel): Jahre, Geschlecht, Vollendetes Alter\n"
    ";männlich;;;;weiblich;;;\n;Sterbewahrscheinlichkeit [q(x)];;Überlebende [l(x)];;Sterbewahrscheinlichkeit [q(x)];;"
    "Überlebende [l(x)];\n;Anzahl;;Anzahl;;Anzahl;;Anzahl;\n"
    + rows("{x} Jahre;{m};e;{lm:.0f};e;{f};e;{lf:.0f};e", comma=True)
    + "__________\n© Statistisches Amt\n",
    "insee": "TABLE DE MORTALITÉ DES ANNÉES 2019 - 2021\nÂge x;Sexe masculin;;Sexe féminin;;Ensemble;\n"
    + ";Quotient de mortalité pour 100 000;Espérance de vie E(x)" * 3
    + "\n"
    + rows("{x};{m5:.1f};30.5;{f5:.1f};33.5;{m5:.1f};32", comma=True),
    "istat": "Età;Sesso;Sopravviventi;Probabilità di morte (per mille)\n"
    + rows("{x};Maschi;{lm:.0f};{m3:.4f}\n{x};Femmine;{lf:.0f};{f3:.4f}", comma=True),
    "ine": "Sexo;Edad;Periodo;Riesgo de muerte por mil\n"
    + rows("Hombres;{x} años;2022;{m3:.4f}", comma=True)
    + rows("Mujeres;{x} años;2022;{f3:.4f}", comma=True),
    "cbs": "Geslacht;Leeftijd;Sterftekans\n" + rows("Mannen;{x} jaar;{m}") + rows("Vrouwen;{x} jaar;{f}"),
    "eurostat": "DATAFLOW,freq,indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    + "".join(
        rows(f"ESTAT:DEMO(1),A,{what},{sex},Y{{x}},RR,2022,{value},")
        for what, sex, value in (
            *(("LIFEXP", sex, "30.5") for sex in "FMT"),
            *(("PROBDEATH", "F", "{f}"), ("PROBDEATH", "M", "{m}"), ("PROBDEATH", "T", "0.002")),
        )
    ),
    "ssa": "Exact age,Male,,,Female,,\n"
    + ",Death probability a,Number of lives b,Life expectancy" * 2
    + "\n"
    + rows('{x},{m},"{lm:,.0f}",30.5,{f},"{lf:,.0f}",33.5'),
    "centred heads": ",,Males,,,Females,\nAge,qx,lx,ex,qx,lx,ex\n" + rows("{x},{m},{lm},30.5,{f},{lf},33.5"),
    "kinds over sexes": ",lx,,qx,\nAge,Men,Women,Men,Women\n" + rows("{x},9000,9000,{m},{f}"),
    "stacked": "Males\nage,qx\n" + rows("{x},{m}") + "\nFemales\nage,qx\n" + rows("{x},{f}"),
    "stacked under one header": "Age,qx\nWomen\n" + rows("{x},{f}") + "Men\n" + rows("{x},{m}"),
    "ages out of step": "Men,,Women,\nAge,qx,Age,qx\n"
    + "".join(f"{x},{m},{y},{f}\n" for x, m, y, f in zip(AGES, MEN, AGES[::-1], WOMEN[::-1], strict=True)),
    "ages on the right": ",Women,,Men\nqx,Age,qx,Age\n" + rows("{f},{x},{m},{x}"),
    "x and y": "x,qx,y,qy\n" + rows("{x},{m},{x},{f}"),
    "per mille sign": "Alter;Männer (‰);Frauen (‰)\n" + rows("{x};{m3:.4f};{f3:.4f}", comma=True),
    "a unit for each": "Age,Male per 1000,Female\n" + rows("{x},{m3:.4f},{f}"),
    "a row of units": "Age,Male,Female\n,per 1000,decimal\n" + rows("{x},{m3:.4f},{f}"),
    "unit in the title": "Deaths per 1,000 lives\nAge;Male;Female\n" + rows("{x};{m3:.4f};{f3:.4f}"),
    "camel case": "Age,qxMale,qxFemale\n" + rows("{x},{m},{f}"),
    "joined letters": "age,qxm,qxf\n" + rows("{x},{m},{f}"),
    "german letters": "Alter,q_m,q_w\n" + rows("{x},{m},{f}"),
    "french letters": "Age,H,F\n" + rows("{x},{m},{f}"),
    "spanish letters": "Edad,H,M\n" + rows("{x},{m},{f}"),
    "swedish": "Ålder,Män,Kvinnor\n" + rows("{x},{m},{f}"),
    "japanese": "年齢,男,女\n" + rows("{x},{m},{f}"),
    "sex written once": "Sex,Age,qx\nMale" + rows(",{x},{m}") + "Female" + rows(",{x},{f}"),
    "isle of man": "Isle of Man\nAge,Females,Males\n" + rows("{x},{f},{m}"),
}


@pytest.mark.parametrize("name", BOTH)
def test_each_sex_gets_its_own_rates(save, name):
    for sex, expected in RATES.items():
        found = read_death_rates(save(BOTH[name]), sex=sex)
        assert (found.sex, found.table.first_age) == (sex, 40)
        np.testing.assert_allclose(found.table.probabilities, expected, rtol=1e-12)


MEN_ONLY = {
    "cdc": "Table 2. Life table for males: Ruritania, 2021\n"
    ",Probability of dying between ages x and x + 1,Number surviving to age x\nAge (years),qx,lx\n"
    + rows("{x}–{y},{m},{lm:.0f}")
    + "SOURCE: National Vital Statistics.\n",
    "destatis": "Sterbetafel 2020/2022\nDeutschland\nMännlich*\nVollendetes Alter;Sterbe-;Überlebens-;Überlebende\n"
    ";wahrscheinlichkeit;wahrscheinlichkeit;im Alter x\nx;qx;px;lx\n" + rows("{x};{m};0.99;{lm:.0f}", comma=True),
    "hmd": "Ruritania, Life tables (period 1x1), Males\tLast modified: 01 Jan 2024;  Methods Protocol: v6 (2017)\n\n"
    "  Year   Age   mx   qx   ax   lx\n" + rows("  2020   {x}   0.5   {m}   0.50   {lm:.0f}"),
    "title with commas": "Ruritania,life table,Males\nage,qx,lx\n" + rows("{x},{m},{lm}"),
    "a title's percent": "Males: loadings in percent\nAge,qx\n" + rows("{x},{m}"),
    "a title's share": "Men, 85 % of the table with 1.5 percent improvement\nAge,qx\n" + rows("{x},{m}"),
    "a header's share": "Age,Male qx at 85%\n" + rows("{x},{m}"),
    "a radix": "Males. Survivors per 100,000 born\nAge;qx\n" + rows("{x};{m}"),
    "only a column of men": "Age last birthday,Male qx,lx\n" + rows("{x},{m},{lm}"),
    "a constant column": "Age [years],Gender,qx\n" + rows("{x},M,{m}"),
}


@pytest.mark.parametrize("name", MEN_ONLY)
def test_a_table_of_men_is_read_and_never_given_for_women(save, name):
    found = read_death_rates(save(MEN_ONLY[name]))
    assert (found.sex, found.unit) == ("male", "decimal")
    np.testing.assert_array_equal(found.table.probabilities, MEN)
    with pytest.raises(ValueError, match="for male lives, not female"):
        read_life_table(save(MEN_ONLY[name]), sex="female")


def test_survivors_by_sex(save):
    for header in "Age,lx,ly", "Age,Survivants hommes,Survivants femmes":
        table = read_life_table(save(f"{header}\n" + rows("{x},{lm},{lf}")), sex="female")
        np.testing.assert_allclose(table.probabilities, WOMEN[:-1], rtol=1e-10)


def test_sheets_by_sex_and_by_year(workbook, files):
    men, women = (cells("Age,qx\n" + rows(f"{{x}},{{{sex}}}")) for sex in "mf")
    for sheets in (
        {"Männer": men, "Frauen": women},
        {"M": men, "F": women},
        {"H": men, "M": women},
        {"DAV_M": men, "DAV_W": women},
        {"Notes": [["None"]], "Table 2": [["Life table: females"], *women]},
        {"A": [["Males"], *men], "B": [["Females"], *women]},
        {"Males": [["For females see the next sheet"], *men], "Unisex": men, "Females": women},
    ):
        found = read_death_rates(workbook(**sheets), sex="female")
        assert found.sheet == list(sheets)[-1]
        np.testing.assert_array_equal(found.table.probabilities, WOMEN)
    with pytest.raises(ValueError, match="for male lives"):
        read_life_table(workbook(Males=men, Females=women), sex="female", sheet="Males")
    path = workbook(Contents=[["Notes"]], **{"2021-2023": men, "2018-2020": women})
    np.testing.assert_array_equal(read_life_table(path, year=2019).probabilities, WOMEN)
    assert read_death_rates(files / "life_sheet_per_sex.xlsx", sex="female").describe() == [
        "Read an ultimate life table for ages 20 to 110.",
        "Rates: 'qx'. Sex: female. Kind: probability. Unit: decimal.",
        "Read sheet 'Females'.",
    ]


def test_the_name_of_the_file_is_the_last_word_on_sex(save):
    with pytest.raises(ValueError, match="for male lives"):
        read_life_table(save("age,qx\n" + rows("{x},{m}"), "uk_males.csv"), sex="female")
    assert read_death_rates(save("Females\nage,qx\n" + rows("{x},{f}"), "males.csv")).sex == "female"


def test_small_files(files):
    plain = read_life_table(files / "life_plain_reference.csv").probabilities
    for name in "percent_in_title", "age_header_with_basis", "both_sexes_total", "qx_qy", "sheet_per_sex":
        table = read_life_table(
            next(files.glob(f"life_{name}.*")), sex="male" if name in ("qx_qy", "sheet_per_sex") else None
        )
        assert (table.first_age, table.last_age, table.probabilities[0]) == (20, 110, 0.0004)
        np.testing.assert_array_equal(table.probabilities, plain)
    for name in "life_qx_qy.csv", "life_sheet_per_sex.xlsx":
        assert read_life_table(files / name, sex="female").probabilities[0] == 0.00024
        with pytest.raises(ValueError, match=r"--sex|--mortality-sheet"):
            read_life_table(files / name)
    with pytest.raises(ValueError, match="for both sexes together"):
        read_life_table(files / "life_both_sexes_total.csv", sex="female")
    with pytest.raises(ValueError, match=r"Nichtraucher.* or --mortality-column .*Raucher"):
        read_life_table(files / "life_two_row_header.csv", sex="female")
    for sex, column, first in ("female", "Raucher", 0.001175), ("male", "Nichtraucher", 0.000904):
        assert read_life_table(files / "life_two_row_header.csv", sex=sex, column=column).probabilities[0] == first


def test_a_select_table_by_duration(files):
    path = files / "life_select_by_duration.csv"
    with pytest.raises(ValueError, match=r"ages 30 to 41.*--mortality-ages entry or --mortality-ages attained"):
        read_life_table(path)
    entry, attained = (read_life_table(path, ages=ages) for ages in ("entry", "attained"))
    assert (entry.first_select_age, len(entry.select_probabilities)) == (30, 12)
    for table, life in (
        (entry, [0.000542, 0.000678, 0.000814, 0.000904, 0.000981]),
        (attained, [0.000542, 0.000736, 0.000959, 0.001155, 0.001253]),
    ):
        assert table.survival(age=30, t=5) == pytest.approx(np.prod(1 - np.array(life)), rel=1e-14)
    assert read_life_table(path, column="3").probabilities[0] == 0.000904


@pytest.mark.parametrize(
    ("header", "ultimate_from", "second_year"),
    [
        ("Issue Age,1,2,Ult.", 62, 0.005),
        ("Issue age,Duration,,\n,1,2,3", 62, 0.005),
        ("[x],q[x],q[x]+1,qx+2", 62, 0.005),
        ("x,q[x],q[x]+1,qx+2,x+2", 62, 0.005),
        ("Age x,q[x],q[x-1]+1,qx", 60, 0.006),
        ("Attained age,Duration 0,Duration 1,Durations 2+", 60, 0.006),
    ],
)
def test_headers_that_say_what_a_select_tables_ages_are(save, header, ultimate_from, second_year):
    table = read_life_table(save(f"{header}\n60,0.004,0.005,0.007\n61,0.0045,0.006,0.008\n62,0.005,0.007,0.009\n"))
    assert (table.first_age, table.probabilities[0]) == (ultimate_from, 0.007)
    assert table.select_probabilities[0].tolist() == [0.004, second_year]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Age,qx (%)\n" + rows("{x},{m}"),
            "read as percent, .*implausibly low, as 1e-05 at age 40. Give --mortality-unit decimal",
        ),
        ("Age,qx\n" + rows("{x},{m:f}e-3"), "implausibly low"),
        ("Age,qx\n" + rows("{x},{m:f}e2"), "implausibly high.*--mortality-unit percent"),
        ("Age,rate\n" + rows("{x},{lm}"), "--mortality-kind survivors"),
        ("Age,Lapse probability\n" + rows("{x},{m}"), "nothing says that 'Lapse probability' holds death"),
        ("Age,Monthly qx\n" + rows("{x},{m}"), "not yearly death rates"),
        ("Critical illness incidence\nAge,qx\n" + rows("{x},{m}"), "not yearly death rates"),
        ("Age,qx\n98,0.3\n99,0.4\n100,0\n101,0\n", "nobody dies from age 100 on"),
        ("Age,qx,Lapse (%)\n" + rows("{x},{m},5"), "only one column is read, and there are 'qx', 'Lapse"),
        ("Age,qx\n" + rows("{x},{m}").replace("0.00161", "0.01610"), "at age 45, is far from the rates beside it"),
        ("Age,qx\n" + rows("{x},{lm:.0f}e-7"), "fall with age"),
    ],
)
def test_implausible_tables_are_refused(save, text, message):
    with pytest.raises(ValueError, match=message):
        read_life_table(save(text))


@pytest.mark.parametrize(
    ("header", "basis"), [("Age (ANB)", "nearest"), ("Age last birthday", "last"), ("Age next", "next"), ("Age", None)]
)
def test_the_basis_of_ages_is_what_the_file_says(save, header, basis):
    assert read_death_rates(save(f"{header},qx\n" + rows("{x},{m}"))).age_basis == basis


@pytest.mark.parametrize(
    "text",
    [
        "Females\nage,q,m_x\n" + rows("{x},{f},0.5"),
        "Total mortality, central estimate\nage,rate\n" + rows("{x},{f}"),
        "Age of insured,qx\n" + "Age,qx\n".join(reversed(rows("{x},{f}").splitlines(keepends=True))),
    ],
)
def test_words_that_only_look_like_a_sex_or_a_kind(save, text):
    np.testing.assert_array_equal(read_life_table(save(text), sex="female").probabilities, WOMEN)


def test_a_sex_in_doubt_is_asked_about(save, workbook):
    with pytest.raises(ValueError, match="--mortality-column qx or --mortality-column Naisten"):
        read_life_table(save("age,qx,Naisten\n" + rows("{x},{m},{f}")), sex="female")
    with pytest.raises(ValueError, match="for both sexes together"):
        read_life_table(save("Males and females\nage,qx\n" + rows("{x},{m}")), sex="female")
    men, other = cells("Age,qx\n" + rows("{x},{m}")), cells("Age,rate\n" + rows("{x},{f}"))
    assert read_death_rates(workbook(Lapses=other, Mortality=men)).sheet == "Mortality"
