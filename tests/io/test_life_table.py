import importlib.resources
import json
import random

import numpy as np
import pymort
import pytest

from jaxprice.io.mortality import read_life_table
from jaxprice.records import check

# pymort uses a keyword that pandas has deprecated.
pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")

SOA = importlib.resources.files("pymort.table_xml")

CENTRAL = """Utopia, Death rates (period 1x1), \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)

  Year          Age             Female            Male           Total
  2000         108             0.500000        0.400000        0.450000
  2000         109             3.000000        .               3.000000
  2000         110+            0.800000        .               0.800000
  2001         108             0.100000        0.100000        0.100000
  2001         109             0.100000        0.100000        0.100000
  2001         110+            0.100000        0.100000        0.100000
"""
EXPORT = """Table Name:,Small – Female,,
Content Type:,Insured Lives Mortality,,

Table # ,1,,
Scaling Factor:,0,,
"Row, Column (if applicable)->AxisName:",Age,Duration,
Row\\Column,1,2,3
59,,0.011,0.012
60,0.01,0.02,0.03
61,0.015,0.025,
62,0.035,0.045,

Table # ,2,,
"Row, Column (if applicable)->AxisName:",Age,,
Row\\Column,1,,
62,0.05,,
63,0.06,,
"""


def xtbml(cells='<Y t="0">0.1</Y><Y t="1">0.2</Y>', prologue=""):
    axes = "<MetaData><AxisDef><AxisName>Age</AxisName></AxisDef></MetaData>"
    return f"{prologue}<XTbML><Table>{axes}<Values><Axis>{cells}</Axis></Values></Table></XTbML>"


def compare_with_pymort(path):
    """Whether the table was read. If so, it has pymort's values, and if not, the message gives a known cause."""
    peer = pymort.MortXML(path.read_text(encoding="utf-8"))
    content = peer.ContentClassification.ContentType
    cause = None
    try:
        table = read_life_table(path)
    except ValueError as error:
        cause = str(error)
    if not any(word in content for word in ("Mortality", "CSO", "Life")):
        assert "not mortality" in cause
    if cause:
        assert any(
            word in cause
            for word in ("not mortality", "abridged", "--year", "--mortality-table", "no ultimate", "not by age")
        ), cause
        return False
    check(table)
    ultimate = peer.Tables[-1].Values["vals"]
    expected = ultimate.to_numpy()
    if content == "Life Table":
        expected = (1 - ultimate.shift(-1) / ultimate).dropna().to_numpy()
    assert table.first_age == ultimate.index.get_level_values(0)[0]
    np.testing.assert_array_equal(table.probabilities, expected)
    assert (table.select_probabilities is None) == (len(peer.Tables) == 1)
    if table.select_probabilities is not None:
        select = peer.Tables[0].Values["vals"]
        years = select.index.get_level_values(-1).to_numpy() * (select.index.nlevels - 1)
        years = years - years.min()
        ages = select.index.get_level_values(0).to_numpy() - years * ("x-t" in peer.Tables[0].MetaData.TableDescription)
        kept = np.isin(ages, ages[years == 0])
        rows = ages[kept] - table.first_select_age
        assert (rows.min(), rows.max() + 1) == (0, len(table.select_probabilities))
        np.testing.assert_array_equal(table.select_probabilities[rows, years[kept]], select.to_numpy()[kept])
    return True


@pytest.mark.slow
def test_a_sample_of_the_societys_tables_matches_pymort():
    names = sorted(path.name for path in SOA.iterdir() if path.name.endswith(".xml"))
    assert sum(compare_with_pymort(SOA / name) for name in random.Random(0).sample(names, 30)) >= 12


@pytest.mark.parametrize("number", [1152, 1076, 1449, 2323, 2361, 2372, 2756])
def test_each_form_of_select_table_and_survivors_match_pymort(number):
    assert compare_with_pymort(SOA / f"t{number}.xml")


@pytest.mark.parametrize(
    ("number", "message"),
    [(2979, "abridged"), (2835, "holds factors"), (712, "all causes"), (3125, "1 for .*Employee.*--mortality-table")],
)
def test_other_kinds_of_table_are_refused(number, message):
    with pytest.raises(ValueError, match=message):
        read_life_table(SOA / f"t{number}.xml")


def test_one_table_or_one_year_of_a_document():
    ultimate = read_life_table(SOA / "t1152.xml", table=2, sex="Female")
    assert (ultimate.select_probabilities, ultimate.first_age, ultimate.probabilities[40]) == (None, 25, 0.00966)
    with pytest.raises(ValueError, match=r"1900 to 2007.*--year"):
        read_life_table(SOA / "t1501.xml")
    generation = read_life_table(SOA / "t1577.xml", year=2005)  # Survivors, though its type is mortality.
    alive = pymort.MortXML((SOA / "t1577.xml").read_text(encoding="utf-8")).Tables[0].Values["vals"]
    assert generation.first_age == 0
    assert generation.survival(age=0, t=80) == pytest.approx(alive[80, 2005] / alive[0, 2005], rel=1e-12)
    assert read_life_table(SOA / "t1501.xml", year=1901).probabilities[0] == 0.12802


def test_publishers_files(shared_data):
    table, same = read_life_table(shared_data / "soa_t1152.csv"), read_life_table(SOA / "t1152.xml")
    assert (table.first_age, table.last_age, table.select_probabilities.shape) == (25, 120, (101, 25))
    np.testing.assert_array_equal(table.probabilities, same.probabilities)
    np.testing.assert_array_equal(table.select_probabilities, same.select_probabilities)
    name = "ssa_PerLifeTables_M_Hist_TR2020.csv"
    for spot in json.loads((shared_data / "contents.json").read_text())[name]["spot"]:
        table = read_life_table(shared_data / name, year=spot["year"], sex="male")
        assert (table.first_age, table.last_age, table.probabilities[spot["age"]]) == (0, 119, spot["value"])


def test_the_societys_csv(save):
    table = read_life_table(save(EXPORT, encoding="cp1252"))
    assert (table.first_age, table.first_select_age, table.probabilities.tolist()) == (62, 60, [0.05, 0.06])
    assert table.select_probabilities.tolist() == [[0.01, 0.02, 0.03], [0.015, 0.025, 0.06], [0.035, 0.045, 1]]


def test_central_rates_with_an_open_age_and_missing_values(save):
    def read(**options):
        return read_life_table(save(CENTRAL, "Mx_1x1.txt"), **options).probabilities

    np.testing.assert_allclose(read(year=2000, sex="female"), [0.4, 1, 1])
    np.testing.assert_allclose(read(year=2000, sex="male"), [1 / 3])
    np.testing.assert_allclose(read(year=2001, column="Total"), [2 / 21, 2 / 21, 1])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,rate\n60,0.1\n61,0.2\n62,0.5\n", {}),
        ("60 0.1\n61 0.2\n62 0.5\n", {}),
        ("1000 qx;Alter\n500;62\n200;61\n100;60\n", {}),
        ("Age,q\n60,10%\n61,20%\n62,50%\n", {}),
        ("Age,Mortality\n60,100\n61,200\n62,500\n", {"unit": "per-thousand"}),
        ("x,lx,Lx\n60,1000,1\n61,900,1\n62,720,1\n63,360,1\n", {}),
        ("Age,60,61,62\nqx,0.1,0.2,0.5\n", {}),
        ("Death probabilities\nYear,60,61,62\n2000,0.1,0.2,0.5\n2001,0.1,0.1,0.1\n", {"year": 2000}),
        ("age,2000,2001\n60,0.3,0.1\n61,0.3,0.2\n62,0.3,0.5\n", {"year": 2001}),
        ("age,qx_m,qx_f\n60,0.3,0.1\n61,0.3,0.2\n62,0.3,0.5\n", {"sex": "female"}),
        ("age,sex,qx\n60,M,0.3\n60,F,0.1\n61,M,0.3\n61,F,0.2\n62,F,0.5\n", {"sex": "female"}),
        (",Male,,Female,\nExact age,lx,qx,lx,qx\n60,9,0.3,9,0.1\n61,8,0.3,8,0.2\n62,7,0.3,7,0.5\n", {"sex": "female"}),
        ("At 2.3 percent interest\nMales\nYear,x,q(x),l(x),L(x)\n1,60,0.1,9,9\n1,61,0.2,8,8\n1,62,0.5,7,7\n", {}),
        (
            "Utopia, Life tables (period 1x5), Males\n\nYear Age mx qx\n"
            + "".join(f"1950-1954 {x} 0.9 {q}\n" for x, q in [(60, 0.1), (61, 0.2), (62, 0.5)]),
            {"year": 1952},
        ),
    ],
)
def test_layouts(save, text, options):
    table = read_life_table(save(text), **options)
    assert table.first_age == 60
    np.testing.assert_allclose(table.probabilities, [0.1, 0.2, 0.5], rtol=1e-14)


def test_workbook_and_encoded_xml(workbook, save):
    book = workbook(About=[["A table"]], Rates=[["Age", "qx"], [0, 0.1], [1, 0.2]])
    for path in book, save(xtbml(prologue='<?xml version="1.0" encoding="utf-16"?>'), encoding="utf-16"):
        assert read_life_table(path).probabilities.tolist() == [0.1, 0.2]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CENTRAL, {"sex": "male"}, "for 2000 to 2001. Give --year"),
        (CENTRAL, {"year": 1999}, "--year"),
        (CENTRAL, {"year": 2000}, "--sex female or --sex male or --sex total"),
        (CENTRAL.partition("\n")[2], {"year": 2000, "sex": "male"}, "--mortality-kind"),
        (CENTRAL.replace("Death rates", "Deaths"), {"year": 2000, "sex": "male"}, "do not seem to be death rates"),
        (EXPORT, {"sex": "male"}, "for female lives"),
        (EXPORT.replace("0.02,", ","), {}, "age 60 and duration 2 is missing"),
        (EXPORT.replace("0.02,", "oops,"), {}, "row 9, column 3 .*'oops'"),
        (EXPORT.replace("Insured Lives Mortality", "Termination Voluntary"), {}, "not mortality"),
        ("age,qx\n60,0.1\n61,\n62,0.2\n", {}, "row 3, .*age 61 is missing"),
        ("age,qx\n60,0.1\n65,0.2\n", {}, "row 3, .*jumps to age 65"),
        ("age,qx\n0,0.1\n1-4,0.2\n", {}, "abridged"),
        ("age,qx\n60,0.1\n60,0.2\n", {}, "appears twice"),
        ("age,qx\n60,0.1\n60.5,0.2\n61,0.2\n", {}, "not a whole age"),
        ("age,qx\n60,8\n61,9\n", {}, "--mortality-unit"),
        ("age,qx\n60,-0.1\n61,0.1\n", {}, "not a death rate"),
        ("age,px\n60,0.9\n61,0.8\n", {}, "nothing says that 'px' holds death rates"),
        ("age,smoker,other\n60,0.2,0.1\n", {}, "--mortality-column"),
        ("date,rate\n2020-01-01,0.02\n", {}, "no column of whole ages"),
        (xtbml('<Y t="0">&q;</Y>', '<!DOCTYPE XTbML [<!ENTITY q "0.1">]>'), {}, "entities"),
        (xtbml('<Y t="0">nan</Y>'), {}, "not a number"),
        (xtbml()[:-9], {}, "damaged"),
        ('<?xml version="1.0"?><other/>', {}, "not XTbML"),
    ],
)
def test_refusals(save, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_life_table(save(text), **options)
