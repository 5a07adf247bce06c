import gzip

import pytest

from linkcr import InputWarning
from linkcr.records import read_list

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "name,country,code\nJosé Muñoz,NA,007\nNan,,010\nNull,None,\n"
ROWS = [["José Muñoz", "NA", "007"], ["Nan", None, "010"], ["Null", "None", None]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "list.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        frame = read_list(path, **options)
        assert frame.index.tolist() == list(range(len(frame)))
        return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n", "\n,,\n", "\n \n")),
        "\n\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("007", '"=""007"""'),
        CLEAN.replace("007", "007,,"),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
    ids=lambda content: None if isinstance(content, str) else "bytes",
)
def test_forms_of_one_file(read, content):
    assert read(content) == [["name", "country", "code"], *ROWS]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252, which gives 'Muñoz'"),
        ("Patients\n\n" + CLEAN, "title row.*'Patients'"),
        ("Patients,,\nMarch,,\n,,\n" + CLEAN, "2 title row"),
        ("Patients, March\n" + CLEAN.replace(",", ";"), "title row"),
        (CLEAN + "name,country,code\n", "repeat the header"),
    ],
)
def test_forms_that_are_read_with_a_warning(read, content, message):
    with pytest.warns(InputWarning, match=message):
        assert read(content) == [["name", "country", "code"], *ROWS]


def test_other_code_pages(read):
    names = ["Иванов Сергей", "Петрова Мария", "Смирнов Алексей", "Кузнецова Ольга", "Соколов Дмитрий"]
    content = "\n".join(["name", *names]).encode("cp1251")
    assert read(content, encoding="cp1251")[1:] == [[name] for name in names]
    with pytest.warns(InputWarning, match="cp1251"):
        assert read(content)[1:] == [[name] for name in names]


@pytest.mark.parametrize(
    ("content", "table"),
    [
        ("name;height\nDoe, Jo;1,7\nRoe, Al;1,8\n", [["name", "height"], ["Doe, Jo", "1,7"], ["Roe, Al", "1,8"]]),
        ('name,note\n"Doe, Jo","two\nlines"\n', [["name", "note"], ["Doe, Jo", "two\nlines"]]),
        ('name\tnote\n"Jo" Doe\t5" tall\n', [["name", "note"], ["Jo Doe", '5" tall']]),
        ('name;home\nJo;"1, Rue A\n2, B\n3, C"\n', [["name", "home"], ["Jo", "1, Rue A\n2, B\n3, C"]]),
        ("name\nAnn\n\nBob;Al\nCy\n", [["name"], ["Ann"], ["Bob;Al"], ["Cy"]]),
        (",name\n0,Ann\n1,Bob\n", [["Unnamed: 0", "name"], ["0", "Ann"], ["1", "Bob"]]),
        ("a,b,c\n#1,,\n", [["a", "b", "c"], ["#1", None, None]]),
        ("a,b\n<script>,=SUM(A1)\n", [["a", "b"], ["<script>", "=SUM(A1)"]]),
    ],
)
def test_awkward_tables(read, content, table):
    assert read(content) == table


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Ann,1985-03-24\nBob,1990-01-01\n", "may have no header"),
        (CLEAN.replace("code\n", "code\n,,(3 digits)\n"), r"starts with '\(3 digits\)'"),
        (CLEAN + "\nSource: registry,,\n", "ends with 'Source: registry'"),
        ('a,b\n"Ann,x\nBob",y\n', "runs from line 2 to line 3"),
    ],
)
def test_doubtful_rows_get_a_warning(read, content, message):
    with pytest.warns(InputWarning, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (" \n,,\n", {}, "is empty"),
        ("a,b\n", {}, "no records"),
        (bytes(range(256)) * 4, {}, "binary"),
        (b"PK\x03\x04rest", {}, "Excel"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "damaged gzip"),
        (CLEAN + "\nDoe, Jo,UK,1\n", {}, r"4 cell\(s\) on line 6, but 3"),
        (CLEAN + "Jo,UK\n", {}, r"2 cell\(s\) on line 5, but 3"),
        (CLEAN.replace("\n", ",\n") + "Doe, Jo,UK,1,\n", {}, "on line 5"),
        (CLEAN.replace("code", "code,") + "Doe, Jo,UK,1\n", {}, "on line 5"),
        ("a,b\n1,x,y\n2,x,y\n", {}, "on line 2"),
        ("a,b,c\n" + "v,w,x,y,z\n" * 3, {}, "on line 2"),
        ("Patients, March\n" + CLEAN, {}, "on line 2.*remove titles"),
        ('a,b\nx,"Ann\ny,Bob\n', {}, "quotation mark on line 2"),
        ('a,b\nx,y\nx,"Ann', {}, "quotation mark"),
        (CLEAN.encode() + "Zoë,UK,1\n".encode("cp1252"), {}, "not valid UTF-8 on line 5"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii on line 2"),
        (CLEAN, {"encoding": "klingon"}, "not a known"),
        (CLEAN, {"delimiter": "ab"}, "one character"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_bad_files_are_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        read_list(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="folder"):
        read_list(tmp_path)
