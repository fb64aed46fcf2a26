"""Non-detects, units and analytes in a DataFrame, as laboratories write them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantfield as qf
from quantfield.data.laboratory import settled
from quantfield.errors import collect_notices

VALUES = np.array([15, 21.5, 15, 48, 30.2, 77, 15, 19, 25, 61])
LOW = VALUES == 15
SITES = pd.DataFrame({"Well": list("ABCDEFGHIJ"), "x": np.arange(10.0), "y": np.arange(10) % 3})


def sample(data, response="Pb", **options):
    with collect_notices(quiet=True) as notices:
        return qf.Kriging(response, **options).sample(data), " ".join(notices)


def marked(low, other=""):
    return np.where(LOW, low, other)


def assert_censored_at_15(found):
    np.testing.assert_array_equal(found.response, VALUES)
    np.testing.assert_array_equal(found.censoring, -1 * LOW)


SPELLINGS = "<15;≤ 15;ND<15;nd (<15);ND(15);ND 15;n.d. <15;15 U;15U;15 UJ;<15 U;U 15;15 ND;"
SPELLINGS += "BDL (15);<LOD (15);<15 (ND);Not detected at 15;less than 15;1.5E1 U"


@pytest.mark.parametrize("cell", SPELLINGS.split(";"))
def test_marks_in_the_cell(cell):
    cells = marked(cell, VALUES.astype(str)).astype(object)
    cells[1], cells[3] = "21.5 J", 48
    assert_censored_at_15(sample(SITES.assign(Pb=cells))[0])


@pytest.mark.parametrize("word", ["ND", "n.d.", "BDL", "<LOD", "< MDL", "Not Detected", "n.n."])
@pytest.mark.parametrize("limit", ["Pb_LOD", "Detection Limit", "RL (mg/kg)"])
def test_a_word_takes_the_limit_of_a_column_or_asks_for_it(word, limit):
    data = SITES.assign(Pb=marked(word, VALUES.astype(str)))
    assert_censored_at_15(sample(data.assign(**{limit: 15}))[0])
    with pytest.raises(qf.InputError, match=r"row 1 \(3 such rows\).*Write the limit") as error:
        sample(data.assign(Zn=VALUES, Zn_LOD=15))
    assert "empty" not in str(error.value)


def test_a_word_chooses_among_limits():
    cells = ["<MDL", "<RL", "ND", *VALUES[3:]]
    found = sample(SITES.assign(Pb=cells, MDL=1, RL=5))[0]
    assert found.response[:3].tolist() == [1, 5, 5]


@pytest.mark.parametrize(
    "columns",
    [
        {"Pb": VALUES, "Qualifier": marked("U", "J")},
        {"Pb": VALUES, "Depth": 2.5, "Lab Qualifiers": marked("uj")},
        {"Zn": 3.5, "Zn_Q": "U", "Pb_Q": marked("J,U"), "Pb": VALUES},
        {"Zn": 3.5, "Qual_1": "U", "Pb": VALUES, "Qual_2": marked("U")},
        {"Zn": 3.5, "Sign": marked("<"), "Pb": VALUES},
        {"anything": marked("<", "="), "Pb": VALUES},
        {"Pb": VALUES, "pH": 6.5, "Qualifier": marked("U")},
        {"Pb": VALUES, "Code": marked("U")},
        {"Pb": VALUES, "detect_flag": marked("N", "Y")},
        {"Pb": VALUES, "Non-detect": LOW},
        {"Pb": VALUES, "PbCen": LOW},
        {"Pb": VALUES, "D_Pb": 1 * ~LOW},
        {"Pb": np.where(LOW, 0, VALUES), "Flag": marked("ND"), "MDL": 15},
        {"Pb": np.where(LOW, 7.5, VALUES), "Flag": marked("U"), "MDL": 15},
        {
            "ResultDetectionConditionText": marked("Not Detected"),
            "Pb": np.where(LOW, np.nan, VALUES),
            "ResultMeasure/MeasureUnitCode": "ug/l",
            "DetectionQuantitationLimitMeasure/MeasureValue": 0.015,
            "DetectionQuantitationLimitMeasure/MeasureUnitCode": "mg/l",
        },
    ],
    ids=lambda columns: " ".join(columns)[:30],
)
def test_marks_in_another_column(columns):
    found, said = sample(SITES.assign(**columns))
    assert_censored_at_15(found)
    assert "censored='none'" in said


@pytest.mark.parametrize(
    "columns",
    [
        {"Pb": VALUES[::-1], "Zn": 3.5, "Qualifier": marked("U")},
        {"Result": 3.5, "Pb": VALUES[::-1], "Qualifier": marked("U")},
        {"Pb": VALUES, "Remarks": marked("just below the bridge", "u bend")},
        {"Pb": VALUES, "Operator": marked("JU", "AB")},
        {"Pb": VALUES, "Zn_qual": marked("U")},
        {"Pb": VALUES, "Setting": marked("U", "R")},
        {"Pb": VALUES, "State": marked("ND", "SD")},
        {"Pb": VALUES, "Flag": LOW},
        {"Pb": VALUES, "censored": VALUES > 50},
    ],
    ids=" ".join,
)
def test_other_columns_censor_nothing(columns):
    assert not sample(SITES.assign(**columns))[0].censoring.any()


@pytest.mark.parametrize("words", [("<", ""), ("U", "J"), ("Not Detected", ""), ("TRUE", "FALSE")])
def test_the_words_of_a_named_column(words):
    data = SITES.assign(Pb=VALUES, Zn=1.5, Mark=marked(*words))
    assert_censored_at_15(sample(data, censored="Mark")[0])
    with pytest.raises(qf.InputError, match="'lft' must be"):
        sample(data.assign(Mark=marked("lft")), censored="Mark")


def test_qualifiers_can_be_switched_off_but_never_drop_a_row():
    data = SITES.assign(Pb=VALUES, Qualifier=marked("U"))
    assert not sample(data, censored="none")[0].censoring.any()
    with pytest.raises(qf.InputError, match="non-detect with no limit"):
        sample(data.assign(Pb=np.where(LOW, np.nan, VALUES)))


@given(
    pair=st.sampled_from(
        [
            ("ug/L", "mg/l", -3),
            ("µG/L", "ng l-1", 3),
            ("mg/kg", "µg/g", 0),
            ("mg/kg dry", "UG/KG DRY", 3),
            ("ppm", "%", -4),
            ("ppb", "mg/kg", -3),
            ("mS/m", "uS/cm", 1),
            ("ug/m3", "mg/m³", -3),
            ("Bq/kg", "kBq/kg", -3),
        ]
    ),
    rows=st.sets(st.integers(0, 9), min_size=1, max_size=4),
)
def test_units_that_differ_by_a_prefix_are_converted_exactly(pair, rows):
    usual, other, power = pair
    powers = [power * (row in rows) for row in range(10)]
    numbers = np.array([float(f"{value}e{p}") for value, p in zip(VALUES, powers, strict=True)])
    units = [other if row in rows else usual for row in range(10)]
    data = SITES.assign(Pb=numbers, Unit=units, Q=marked("U"), sd=numbers)
    found = sample(data, error="sd")[0]
    assert_censored_at_15(found)
    np.testing.assert_array_equal(found.data["sd"], VALUES)
    model = qf.Kriging("Pb")
    part = settled(data, "Pb", model.roles()).iloc[sorted(rows)]
    assert settled(part, "Pb", model.roles()).equals(part)


@pytest.mark.parametrize("other", ["mg/kg", "ppm", "mg/L as N"])
def test_other_units_are_refused(other):
    with pytest.raises(qf.InputError, match="more than a prefix.*Units == 'mg/L'"):
        sample(SITES.assign(Pb=VALUES, Units=marked(other, "mg/L")))


def test_units_in_the_cells_or_shared_with_another_column():
    cells = marked("<15000 µg/L", np.char.add(VALUES.astype(str), "mg/l"))
    assert_censored_at_15(sample(SITES.assign(Pb=cells))[0])
    data = SITES.assign(
        Pb=np.where(LOW, 15000, VALUES), pH=VALUES, Zn=1.5, Unit=marked("ppb", "ppm")
    )
    for response in ("Pb", "pH"):
        np.testing.assert_array_equal(sample(data, response)[0].response, VALUES)


def test_folds_are_scored_in_the_unit_of_the_whole():
    clean = SITES.assign(Pb=VALUES, fold=np.arange(10) < 4)
    mixed = clean.assign(Pb=np.where(clean["fold"], 1000, 1) * VALUES)
    mixed.insert(4, "Unit", np.where(clean["fold"], "ug/l", "mg/l"))
    scores = [qf.validate(qf.LinearQR("Pb"), data, "fold").scores for data in (clean, mixed)]
    pd.testing.assert_frame_equal(*scores)


def twice(name, first, second, response="Pb"):
    parts = [SITES.assign(**{name: value, response: VALUES}) for value in (first, second)]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("name", ["Analyte", "CharacteristicName", "parm_cd", "chemical_name"])
def test_several_analytes_are_refused_unless_the_model_knows(name):
    data = twice(name, "Co", "CO", "Result")
    with pytest.raises(qf.InputError, match=f"'CO', 'Co'.*groupby\\('{name}'\\)"):
        sample(data, "Result")
    assert len(sample(data, f"Result ~ {name}")[0]) == 20
    assert len(sample(data, "Result", replicate=name)[0]) == 20
    assert (
        len(sample(SITES.assign(**{name: marked("Lead", "LEAD")}, Result=VALUES), "Result")[0])
        == 10
    )


def test_what_tells_repeats_apart_is_pointed_out():
    assert "coords=('x', 'y', 'Depth (m)')" in sample(twice("Depth (m)", 0.5, 2))[1]
    assert "Layer == 'top'" in sample(twice("Layer", "top", "deep"))[1]
    assert not sample(twice("z", 0.5, 2), coords=("x", "y", "z"))[1]
    assert not sample(twice("Elevation", 3, 3))[1]


def test_a_limit_among_covariates_is_not_made_a_category_or_blanked():
    data = pd.DataFrame({"y": np.arange(40.0), "Cd": [*map(str, range(15)), *["<1"] * 25]})
    with pytest.raises(qf.InputError, match="only the response"):
        qf.LinearQR("y ~ Cd").fit(data)


MILLI = np.arange(10) % 4 == 1


def read(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    with collect_notices(quiet=True):
        return qf.read_table(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("name", "low", "other"),
    [
        ("LABQUAL", "U", ""),
        ("VQ", "U", "J"),
        ("Notes", "U", ""),
        ("EPA Flags", "UJ", ""),
        ("Detection", "ND", "D"),
        ("Qualifier", "UX", ""),
        ("Qualifier", "U (not detected)", "J (estimated)"),
        ("<LOD", "Y", "N"),
        ("NonDetect", "x", ""),
        ("less_than", 1, 0),
        ("Censored", "left", "no"),
    ],
)
def test_unusual_qualifiers(name, low, other):
    data = SITES.assign(Pb=VALUES, Units="mg/kg", **{name: marked(low, other)})
    assert_censored_at_15(sample(data)[0])


@pytest.mark.parametrize(
    "columns",
    [
        {"Land use": np.where(VALUES > 29, "U", "R")},
        {"Sex": list("MFUMFUMFUM")},
        {"Zn": VALUES + 0.5, "Units": "mg/kg", "VQ": marked("U")},
        {"Zn_VQ": marked("U"), "Units": "mg/kg", "Zn": VALUES + 0.5},
    ],
)
def test_other_columns_with_a_u_censor_nothing(columns):
    assert not sample(SITES.assign(Pb=VALUES, Crew="A", **columns))[0].censoring.any()


def test_a_code_of_two_meanings_is_pointed_out():
    found, said = sample(SITES.assign(Pb=VALUES, Qualifier=marked("L")))
    assert not found.censoring.any() and "'L'" in said


@pytest.mark.parametrize("cell", ["ND (RL=15)", "15 <", "LT 15", "ND, <15", "&lt;15", "15 U J"])
def test_unusual_cells(cell):
    assert_censored_at_15(sample(SITES.assign(Pb=np.where(LOW, cell, VALUES.astype(str))))[0])


@pytest.mark.parametrize("name", ["RepLimit", "detlimit", "RL_mg_kg", "Quant Limit", "CRQL"])
def test_unusual_limits(name):
    data = SITES.assign(Pb=marked("ND", VALUES.astype(str)), **{name: 15})
    assert_censored_at_15(sample(data)[0])


@pytest.mark.parametrize(
    ("name", "micro", "milli"),
    [
        ("RESULTUNIT", "ug/L", "mg/L"),
        ("Dim", "µg/kg", "mg/kg"),
        ("Reporting Units", "ugL-1", "mgL-1"),
        ("Units", "(ug/L)", "mg_L"),
        ("Units", "Âµg/L", "mgl"),
    ],
)
def test_unusual_units(name, micro, milli):
    columns = {"Pb": np.where(MILLI, VALUES / 1000, VALUES), name: np.where(MILLI, milli, micro)}
    np.testing.assert_allclose(sample(SITES.assign(**columns))[0].response, VALUES)


@pytest.mark.parametrize("name", ["Test", "Item", "ANALYTENAME"])
def test_unusual_analytes(name):
    parts = [SITES.assign(**{name: label}, Result=VALUES) for label in ("Lead", "Zinc, total")]
    with pytest.raises(qf.InputError, match="2 different things"):
        sample(pd.concat(parts), "Result")
    assert len(sample(pd.concat(parts), f"Result ~ {name}")[0].response) == 20


def test_metals_that_describe_a_site_are_no_analytes():
    data = SITES.assign(Pipe=["lead", "copper"] * 5, Result=VALUES)
    assert len(sample(data, "Result")[0].response) == 10


@pytest.mark.parametrize(
    "names", [("UTME", "UTMN"), ("utmeast", "utmnorth"), ("SITELONG", "SITELAT")]
)
def test_unusual_coordinates(names):
    data = SITES.rename(columns=dict(zip("xy", names, strict=True))).assign(Pb=VALUES)
    assert sample(data)[0].space.columns == names


def test_degrees_west_and_south_by_the_header(tmp_path):
    names = "Longitude (°W),Lat (°S),Long_W,lat_s,Lon (E/W),Power (W)"
    frame = read(tmp_path, f"{names}\n75.5,12.5,-75.5,30,75.5,3\n76.5,13.5,-76.5,31,76.5,4\n")
    assert frame.iloc[0].tolist() == [-75.5, -12.5, -75.5, 30, 75.5, 3]


@pytest.mark.parametrize(
    "row", ["Well,x,y,Pb", "Mean of all wells,4.5,0.9,32.67", "All,4.5,0.9,32.7"]
)
def test_a_repeated_header_and_summaries_are_no_samples(tmp_path, row):
    frame = read(tmp_path, SITES.assign(Pb=VALUES).to_csv(index=False) + row)
    np.testing.assert_array_equal(frame["Pb"], VALUES)


@pytest.mark.parametrize("prefix", ["LT", "GT ", "LT-", "U/", "below "])
def test_labels_that_resemble_limits_are_kept(tmp_path, prefix):
    data = SITES.assign(Well=[f"{prefix}{number}" for number in range(10)])
    assert read(tmp_path, data.to_csv(index=False))["Well"].tolist() == data["Well"].tolist()


def test_coordinates_with_their_unit_in_the_cells():
    data = SITES.assign(Pb=VALUES, x=[f"{x + 451000} m" for x in SITES["x"]])
    np.testing.assert_array_equal(sample(data)[0].data["x"], SITES["x"] + 451000)
    data.loc[3, "x"] = "451003 ft"
    with pytest.raises(qf.InputError, match="not a number"):
        sample(data)


@pytest.mark.parametrize(
    "cell",
    ["Mon, 25 Mar 2024", "Monday, March 25th, 2024", "25/Mar/24", "2024-Mar-25", "25-03-24"],
)
def test_more_spellings_of_a_date(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f'Date,Pb\n"{cell}",1.5\n')
    frame = qf.read_table(tmp_path / "a.csv", date_order="dmy")
    assert frame["Date"][0] == pd.Timestamp("2024-03-25")


@pytest.mark.parametrize("between", ["\n", "Zinc\n", "\nZinc,,,\n"])
def test_tables_one_below_another_are_not_pooled(tmp_path, between):
    text = SITES.assign(Result=VALUES).to_csv(index=False)
    with pytest.raises(qf.InputError, match="one below another"):
        read(tmp_path, text + between + text)


def test_sites_beside_results_with_no_gap_are_not_paired_by_position(tmp_path):
    results = SITES[["Well"]].assign(Pb=VALUES)
    sites = SITES.rename(columns={"Well": "Location"})
    assert len(read(tmp_path, pd.concat([results, sites], axis=1).to_csv(index=False))) == 10
    both = pd.concat([results, sites[::-1].reset_index(drop=True)], axis=1)
    with pytest.raises(qf.InputError, match="A:B and C:E"):
        read(tmp_path, both.to_csv(index=False))


@pytest.mark.parametrize(
    ("name", "low", "other"),
    [
        ("Op", "LT", "EQ"),
        ("Status", "<LOQ", "quantified"),
        ("Result Type", "ND", "D"),
        ("cens", -1, 0),
        ("Notes", "Result is below the reporting limit", ""),
    ],
)
def test_qualifiers_in_other_words(name, low, other):
    assert_censored_at_15(sample(SITES.assign(Pb=VALUES, **{name: marked(low, other)}))[0])


def test_a_limit_is_converted_from_the_unit_in_its_name():
    cells, limit = marked("ND", VALUES.astype(str)), {"RL (mg/L)": 0.015}
    assert_censored_at_15(sample(SITES.assign(Pb=cells, Units="ug/L", **limit))[0])
    assert_censored_at_15(sample(SITES.assign(**{"Pb (ug/L)": cells}, **limit), "`Pb (ug/L)`")[0])


@pytest.mark.parametrize(("word", "cell"), [("negative", -15), ("zero", 0), ("empty", np.nan)])
def test_unmarked_non_detects_are_pointed_out_and_read_on_request(word, cell):
    data = SITES.assign(Pb=marked(cell, VALUES), **({} if cell < 0 else {"MDL": 15}))
    assert f"in 3 row(s). If they are non-detects, set censored={word!r}" in sample(data)[1]
    model = qf.Kriging("Pb", censored=word)
    assert_censored_at_15(model.sample(data))
    assert_censored_at_15(model.sample(settled(data, "Pb", model.roles())))


def test_a_response_that_crosses_zero_is_not_taken_for_non_detects():
    for values in (VALUES - 15.5 - np.arange(10), [-1, -1, 0, 1, 2, 2, 3, 4, 5, 7]):
        assert "non-detects" not in sample(SITES.assign(frost=values), "frost")[1]


@pytest.mark.parametrize(
    ("name", "few", "most", "said"),
    [
        ("SampleType", "MS", "N", "blanks or spikes"),
        ("QC", "Field Blank", "Sample", "blanks or spikes"),
        ("Matrix", "Soil", "Water", "several media"),
        ("EPSG", 25833, 25832, "one system"),
        ("Zone", "33U", "32U", "one system"),
        ("Zone", 1, 2, None),
        ("Type", "MS", "FS", None),
        ("Matrix", "water", "Water", None),
    ],
)
def test_rows_unlike_the_rest_are_pointed_out(name, few, most, said):
    data = SITES.assign(x=SITES["x"] + 451e3, Pb=VALUES, **{name: marked(few, most)})
    notices = sample(data)[1]
    assert (said in notices and f"{name} == '{most}'" in notices) if said else name not in notices


@pytest.mark.parametrize("remark", ["DUP", "dup1", "mud", "up", "Jun"])
def test_a_short_remark_with_a_u_in_it_is_no_qualifier(remark):
    remarks = np.where(VALUES == 48, remark, marked("U"))
    assert_censored_at_15(sample(SITES.assign(Pb=VALUES, Remarks=remarks))[0])
