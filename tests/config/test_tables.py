"""Tables as people save them: the clean file's numbers, or a message that names the cause."""

import contextlib
import datetime
import io
import itertools
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import activerel as ar
from activerel import limits
from activerel.tables import read_table, write_table

LOADS = [1250.5, -0.25, 3000]
CLEAN = "no,Größe\n1,1250.5\n2,-0.25\n3,3000\n"
EUROPEAN = "no;Größe\r\n1;1250,5\r\n2;-0,25\r\n3;3000\r\n"


def read(folder, content, name="Größe", **options):
    (folder / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(folder / "table.csv", [name], **options).numbers(name).tolist()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")
        ),
        EUROPEAN.encode("cp1252"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , ").replace("\n", " \r"),
        CLEAN.replace("Größe", "gRÖßE"),
        "sep=;\n" + EUROPEAN,
        "Größe, measured in 2024\n\n# by the gauge\n" + CLEAN.replace("\n2", "\n,\n\n2") + ",\n",
        "Größe;;\nSite;North;\n" + EUROPEAN,
        'no,"Größe"\n1,"1,250.5"\n2,−0.25\n3,"3,000"',
        "no;Größe\n1;1.250,5\n2;-0,25\n3;3.000",
        "Größe\n1\u00a0250,5\n-,25\n3,0D+03\n",
        workbook(
            Notes=[["see next"]],
            Data=[["Größe of the load"], [], [None, "no", "Größe"], *([None, 1, v] for v in LOADS)],
        ),
    ],
    ids=itertools.count(),
)
def test_the_same_numbers(tmp_path, content):
    assert read(tmp_path, content) == LOADS


def test_the_code_page_follows_from_the_wanted_name(tmp_path):
    assert read(tmp_path, "сила;вес\n1;2".encode("cp1251"), "вес") == [2]


@pytest.mark.parametrize(
    "content", ["1.5\n2\n", "load in kN\n1,5\n2\n", workbook(Data=[[1.5], [2]])], ids=itertools.count()
)
def test_a_lone_column_needs_no_heading(tmp_path, content):
    assert read(tmp_path, content, lone=True) == [1.5, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *((text, "one number or several") for text in ("2001,41\n2002,38", "year, load\n2001,41", "n F\n1 410\n2 380")),
        ("<0.5\n1\n2", "row 1.*'<0.5'"),
    ],
)
def test_what_only_looks_like_a_lone_column_is_refused(tmp_path, content, message):
    with pytest.raises(ar.InputError, match=message):
        read(tmp_path, content, lone=True)


def test_a_heading_or_the_decimal_mark_settles_a_lone_column(tmp_path):
    assert read(tmp_path, "4,1\n3,8", lone=True, decimal=",") == read(tmp_path, "F\n4,1\n3,8", lone=True) == [4.1, 3.8]
    assert read(tmp_path, "Größe\n1 410\n2 380", lone=True) == [1410, 2380]


def test_a_name_among_names_is_no_summary(tmp_path):
    assert read(tmp_path, "tester,P\nAnna,1\nMax,2", "P") == [1, 2]


def test_a_folder_is_named_once(tmp_path):
    with pytest.raises(ar.InputError, match=r"^[^ ]+ is a folder\. Name a file in it\.$"):
        read_table(tmp_path, ["P"])


def test_letter_case_tells_two_columns_apart(tmp_path):
    assert read(tmp_path, "E,e\n1,2", "e") == [2]
    with pytest.raises(ar.InputError, match="no column 'e'"):
        (tmp_path / "t.csv").write_text("E,g\n1,2")
        read_table(tmp_path / "t.csv", ["E", "e"]).numbers("e", ["E", "e"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("P\n1,250\n3,000", "row 2.*thousands separator"),
        ("n;P\n1;1.250\n2;980", "thousands separator"),
        ("n;P\n1;1,5\n2;2.5", "row 3.*decimal mark"),
        ("n,P\n1,1,5\n2,2,5", "row 2: 3 cells stand under 2"),
        ("n,P\n,kN\n1,2", "row 2, column 'P': 'kN'"),
        ("n,P\n1,2\n2,#N/A", "row 3"),
        ("P\n1\n#DIV/0!\n2", "row 3"),
        ("n,P\n1,2\n2,3\nTotal,5", "row 4.*summary"),
        *((f"n,P\n1,2\n2,3\n{label},5", "row 4.*summary") for label in ("Max", "Std. dev.", "Standard deviation:")),
        ("n P Q\n1 2 3\n2   9", "row 3: 2 cells stand under 3"),
        ("n,P\n1,1e999", "row 2"),
        ("P,P\n1,2", "2 columns"),
        ("n,Pp\n1,2", "Did you mean 'Pp'"),
        ('P,note\n1,"open\n2,\n3,\n4,x"\n5,', "quote"),
        ("\n \n", "empty"),
        (b"\xd0\xcf\x11\xe0 old", "xlsx"),
        (workbook(A=[["P"], [1]])[:-30], "not a whole"),
        (workbook(A=[["P"], [1]], B=[["P"], [2]]), "Set sheet"),
        (workbook(A=[["P"], [1], ["=A2*2"]]), "row 3.*calculate"),
        (workbook(A=[["P"], [datetime.date(2024, 5, 1)]]), "row 2"),
    ],
    ids=itertools.count(),
)
def test_a_doubtful_table_is_refused(tmp_path, content, message):
    with pytest.raises(ar.InputError, match=f"table.csv.*{message}"):
        read(tmp_path, content, "P")


def test_options_settle_the_doubt(tmp_path):
    assert read(tmp_path, "P\n1,250", "P", decimal=",") == [1.25]
    assert read(tmp_path, workbook(A=[["P"], [1]], B=[["P"], [2]]), "P", sheet="B") == [2]


def test_a_file_past_the_limit_is_refused_also_when_packed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 2**12)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 2**13)
    for content in ("P\n" + "1\n" * 2**12, packed.getvalue()):
        with pytest.raises(ar.InputError, match="limit"):
            read(tmp_path, content, "P")


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from(["csv", "tsv", "xlsx"]),
)
def test_what_is_written_reads_back_exactly(tmp_path_factory, values, ending):
    path = tmp_path_factory.getbasetemp() / f"written.{ending}"
    write_table(path, ["σ, max", "note"], [(value, "=1") for value in values])
    assert zipfile.is_zipfile(path) == (ending == "xlsx")
    assert ending != "xlsx" or openpyxl.load_workbook(path).active["B2"].data_type == "s"
    assert read_table(path, ["σ, max"]).numbers("σ, max").tolist() == values


BOOK = workbook(A=[["P"], [1]])
PIECES = [*"P\n\n\r,;\t\"' .-+eD%#019\0", "sep=", "\ufeff", "1,000", "nan"]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(PIECES), max_size=25).map("".join)
    | st.binary(max_size=40)
    | st.tuples(st.integers(0, len(BOOK)), st.binary(max_size=3)).map(lambda c: BOOK[: c[0]] + c[1] + BOOK[c[0] + 2 :]),
    st.booleans(),
)
def test_any_bytes_give_numbers_or_an_input_error(tmp_path_factory, content, lone):
    with contextlib.suppress(ar.InputError):
        assert all(isinstance(v, float) for v in read(tmp_path_factory.getbasetemp(), content, "P", lone=lone))
