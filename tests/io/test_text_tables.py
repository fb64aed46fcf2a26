"""Text files as people save them give the clean file's table, or a message with the remedy."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantfield.errors import InputError, Notice
from quantfield.io import numbers, options, read_table, tables

pytestmark = pytest.mark.filterwarnings("ignore::quantfield.errors.Notice")

CLEAN = "x,y,zinc,site\n1.5,10,1022.25,Zürich\n2.25,20,,b c\n-3.125,30,7.5,007\n"
EXPECTED = pd.DataFrame(
    {
        "x": [1.5, 2.25, -3.125],
        "y": [10, 20, 30],
        "zinc": [1022.25, np.nan, 7.5],
        "site": ["Zürich", "b c", "007"],
    }
)
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = 'x   y zinc site\n 1.5 10\t1022.25 Zürich\n2.25 20 NA "b c"\n-3.125 30 7.5 007  \n'


def numbered(header, separator=",", rows=ROWS):
    return "\n".join([header, *(f'"{i}"{separator}{row}' for i, row in enumerate(rows, 1))])


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1022", "1.022"),
    "thousands spaces": EUROPEAN.replace("1022", "1\xa0022"),
    "thousands commas": CLEAN.replace("1022.25", '"1,022.25"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Soil samples of 2024\n\n" + CLEAN,
    "padded title": "Soil samples,,,\nExported,2024-01-31,,\n,,,\n" + CLEAN,
    "title with commas": "Soil, Meuse, 2024\n" + EUROPEAN,
    "title as wide as the table": "Soil of the Meuse\n\n" + SPACED,
    "comments": "# a b c d\n# made by a logger\n" + SPACED,
    "header as a comment": "# " + SPACED,
    "group names": "Place,,Sample,\n" + CLEAN,
    "units": f"{HEADER}\nm,m,mg/kg,\n{BODY}",
    "no units": f"{HEADER}\n-,-,-,\n{BODY}",
    "total": CLEAN + "Total,60,1029.75,\n",
    "footnote": CLEAN + "\nMeasured by ICP-MS\n",
    "empty rows": CLEAN.replace("\n", "\n,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows only": f"{HEADER}\n" + BODY.replace("\n", ",\n") + ",",
    "spaces": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace("b c", '"b c" ').replace("zinc", ' "zinc" '),
    "write.csv": numbered('"",' + HEADER),
    "write.table with commas": numbered(HEADER),
    "write.table": numbered("x y zinc site", " ", SPACED.splitlines()[1:]),
    "aligned columns": SPACED,
    "typographic minus": CLEAN.replace("-", "−"),
    "fortran exponent": CLEAN.replace("7.5", "0.75D+01"),
    "geoeas": "Soil\n4\nx    m\ny\nzinc\nsite\n" + SPACED.split("\n", 1)[1].replace("NA", "1E31"),
    "geoeas with commas": "Soil\n4\nx\ny\nzinc\nsite\n" + BODY.replace(",,", ",1E31,"),
    "geoeas from a spreadsheet": "Soil,,,\n4,,,\nx,,,\ny,,,\nzinc,,,\nsite,,,\n" + BODY,
    "usgs rdb": f"#\n# Made up\n{HEADER}\n12n,8n,10N,15s\n{BODY}".replace(",", "\t"),
} | {
    f"missing as {code}": CLEAN.replace(",,", f",{code},")
    for code in ["NA", "n/a", "NaN", "NULL", "#N/A", "#DIV/0!", "-", ".", "None"]
}


@pytest.fixture
def read(tmp_path):
    def read(content, **chosen):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **chosen)

    return read


@pytest.mark.parametrize("name", SAME)
def test_variant_equals_the_clean_file(read, name):
    pd.testing.assert_frame_equal(read(SAME[name]), EXPECTED)


@pytest.mark.parametrize(
    "cells",
    [
        "2024-01-31;2024-02-01",
        "31/01/2024;01/02/2024",
        "1/31/2024;2/1/2024",
        "31.01.2024;1.2.2024",
        "2024/01/31;2024/2/1",
        "31 Jan 2024;1-Feb-24",
        "January 31, 2024;Feb 1, 2024",
        "2024-01-31T01:00:00+01:00;2024-02-01 12:00 AM",
    ],
)
def test_spellings_of_a_date(read, cells):
    first, second = cells.split(";")
    table = read(f"day;z\n{first};1\nNA;2\n{second};3\n")
    assert table["day"].tolist() == [pd.Timestamp(2024, 1, 31), pd.NaT, pd.Timestamp(2024, 2, 1)]


@pytest.mark.parametrize(
    ("content", "flag", "settled", "value"),
    [
        ("a,b\n01/02/2024,1\n", "date_order=", {"date_order": "dmy"}, pd.Timestamp(2024, 2, 1)),
        ("a;b\n1,234;1\n", "decimal=", {"decimal": ","}, 1.234),
        ("a;b\n1.234;1\n", "decimal=", {"decimal": ","}, 1234),
        ('a,b\n"1,234",1\n', "decimal=", {"decimal": "."}, 1234),
        ("a,b\nМосква,1\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, "Москва"),
        ("a,b\n北京,1\n".encode("gbk"), "encoding=", {"encoding": "gbk"}, "北京"),
        ("5 2\n3 4\n", "names=", {"names": ["a", "b"]}, 5),
        ("a,2020,2021\nu,1,2\nv,3,4\n", "skip_rows=", {"skip_rows": 0}, "u"),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(read, content, flag, settled, value):
    with pytest.raises(InputError, match=flag):
        read(content)
    assert read(content, **settled)["a"][0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("x,y\n181072,2,5\n181025,4,5\n", "line 2 has 3 cells"),
        ('x,y\n1,"a\n2,b\n', "line 2 has a stray quote"),
        ("x y z\n1 2 3\n4 5\n6 7 8\n", "line 3 has 2 cells"),
        (bytes(range(32)) * 9, "not a text table"),
        ("x\n" + "1" * (options.MAX_LINE_CHARACTERS + 1), "over the limit"),
        ("a," * options.MAX_COLUMNS + "a\n" + "1," * options.MAX_COLUMNS + "1", "over the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_oversized_file_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    with open(path, "wb") as stream:
        stream.truncate(tables.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 2 GiB"):
        read_table(path)


def test_detection_limits_and_labels_stay_text(read):
    table = read("id;plot;cd\n007;1_1;<0,25\n7;1_2;1,5\n8;2_1;≥ 10\n9;2_2;\n")
    assert table["id"].tolist() == ["007", "7", "8", "9"]
    assert table["plot"].tolist() == ["1_1", "1_2", "2_1", "2_2"]
    assert table["cd"][:3].tolist() == ["<0.25", "1.5", ">10"]
    assert pd.isna(table["cd"][3])
    assert read("id,z\n1.1,1\n1.10,2\n", text="ID")["id"].tolist() == ["1.1", "1.10"]


def test_marks_of_laboratories_keep_their_numbers_but_labels_do_not_change(read):
    table = read("zone;cd\n31U;ND<0,5\n32U;1,5 U\n32U;2,5 J\n33U;BDL\n33U;4\n")
    assert table["cd"].tolist() == ["<0.5", "<1.5", "2.5 J", "BDL", "4"]
    assert table["zone"].tolist() == ["31U", "32U", "32U", "33U", "33U"]


def test_a_word_among_numbers_is_never_dropped(read):
    with pytest.warns(Notice, match="line 2 holds 'n.d.'"):
        table = read("site,z\nA,n.d.\nB,2\nC,3\nD,4\n")
    assert table["z"].tolist() == ["n.d.", "2", "3", "4"]
    with pytest.warns(Notice, match="line 2 holds '5-'"):
        assert read("x,z\n1,5-\n2,(6)\n")["z"].tolist() == ["5-", "(6)"]


def test_missing_codes_apply_only_when_named(read):
    content = "x,z\n1,-9999.0\n2,5\n"
    assert read(content)["z"].tolist() == [-9999, 5]
    assert read(content, missing=-9999)["z"].isna().tolist() == [True, False]


@pytest.mark.parametrize("odd", ["plain", '"two\nlines"', '"padded" ', ""])
def test_a_long_file_keeps_every_row_and_counts_its_lines(read, odd):
    rows = [f"{i},{i / 8},note {'x' * 60}" for i in range(20_000)]
    rows[15_000] = f"15000,1875,{odd}\r\n,,\r\n"
    content = "\r\n".join(["n,z,note", *rows])
    table = read(content)
    assert table["n"].tolist() == (8 * table["z"]).tolist() == list(range(20_000))
    assert table["note"].fillna("")[15_000] == odd.strip('" ')
    with pytest.raises(InputError, match=f"line {content.count(chr(10)) + 2} has 4 cells"):
        read(content + "\r\n1,2,3,4")


def test_repeated_names_are_all_renamed(read):
    with pytest.warns(Notice, match="2 columns are called 'z'"):
        assert list(read("x,z,z\n1,2,3\n")) == ["x", "z_1", "z_2"]


def test_headers_that_resemble_values(read):
    assert list(read("x,y,2019,2020,2021\n1,2,3,4,5\n6,7,8,9,10\n"))[2] == "2019"
    assert list(read("Na,K\n1,2\n3,4\n")) == ["Na", "K"]
    assert read("zinc\n1.5\n2.5\n")["zinc"].tolist() == [1.5, 2.5]
    assert read("a,b\nu,v\nw,x\n").shape == (2, 2)


def test_a_category_called_total_is_data(read):
    assert len(read("kind,z\nTotal,1\nDissolved,2\nTotal,3\n")) == 3


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    values=st.lists(
        st.tuples(st.floats(-1e12, 1e12), st.integers(-(10**9), 10**9), st.floats(0, 1e4)),
        min_size=1,
        max_size=6,
    ),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Données de 2024\n", "a, b; c\n\n"]),
    index=st.booleans(),
)
def test_any_dialect_round_trips(tmp_path_factory, values, dialect, encoding, title, index):
    frame = pd.DataFrame(values, columns=["east", "n", "µg"]).round({"µg": 3})
    text = frame.to_csv(sep=dialect[0], decimal=dialect[1], index=index and dialect[0] != " ")
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    path.write_bytes((title + text).encode(encoding))
    try:
        table = read_table(path)
    except InputError as error:
        assert "decimal=" in str(error)
        table = read_table(path, decimal=dialect[1])
    pd.testing.assert_frame_equal(table, frame, check_exact=True)


PIECES = [*',;\t "\n\n\r#-.<1209xé\0', "NA", "sep=", "1/2/2024", "Total", "1,234", "e999", "{"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES)).map("".join).map(str.encode))
def test_any_bytes_give_a_table_or_a_deliberate_refusal(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        try:
            table = read_table(path)
        except InputError as error:
            is_archive = content.startswith(b"PK\x03\x04")
            assert "damaged" not in str(error) or is_archive or tables.format_of(path) != "text"
        else:
            assert len(table) and table.columns.is_unique


@given(st.lists(st.from_regex(r"-?[0-9]{1,4}(,[0-9]{1,4})?", fullmatch=True), min_size=1))
def test_the_quick_reading_of_decimal_commas_agrees_with_the_careful_one(cells):
    values = numbers.comma_numbers(np.array(cells, dtype=numbers.TEXT))
    if values is None:
        assert not any("," in cell and not numbers.is_doubtful(cell) for cell in cells[:50])
    else:
        assert values.tolist() == [float(numbers.normalise(cell, ",")) for cell in cells]
