import openpyxl
import pytest

from rsjax.sweeps.scenarios import read_scenarios

PLAIN = "scenario,volatility_0,strike\ncalm,0.2,1250.5\nkrach à Paris,0.65,900\n"
EXPECTED = {"volatility_0": [0.2, 0.65], "strike": [1250.5, 900]}


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        PLAIN.replace("\n", ",,\n\n").encode(),
        PLAIN.replace("scenario", "").encode(),
        PLAIN.replace("strike", "strike,Notes").replace("900", "900,as in 1987").encode(),
        ("Stress tests, March\n\n" + PLAIN + "# the end\n").encode(),
        'Name, Volatility [0], Strike\ncalm, 20%, "1,250.50"\nkrach à Paris, 65 %, $900'.encode(),
        "id;volatility 0 (%);strike\ncalm;20;1.250,5\nkrach à Paris;65;900\n".encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "table.csv").write_bytes(data)
    columns, labels = read_scenarios(tmp_path / "table.csv")
    assert (columns, labels.tolist()) == (EXPECTED, ["calm", "krach à Paris"])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in (list(EXPECTED), *zip(*EXPECTED.values(), strict=True)):
        sheet.append(row)
    book.save(tmp_path / "table.xlsx")
    assert read_scenarios(tmp_path / "table.xlsx") == (EXPECTED, None)


def test_one_column_with_decimal_commas(tmp_path):
    (tmp_path / "table.csv").write_text("rate\n0,05\n0,125\n")
    assert read_scenarios(tmp_path / "table.csv")[0] == {"rate": [0.05, 0.125]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("0.1,0.2\n", "no header"),
        ("rate,strike\n", "no scenario"),
        ("rate,volatilty\n0.1,0.2\n", "did you mean volatility"),
        ("rate,exercise\n0.1,european\n", "unknown column 'exercise'"),
        ("rate,Rate\n0.1,0.2\n", "given twice"),
        ("rate,strike\n0.1,9\n0.2\n", "line 3: strike is ''"),
        ("rate,strike\n0.1,high\n", "line 2: strike is 'high'"),
        ("rate,strike\n0,1,9\n", "line 2: '9' is in no named column"),
        ("rate;strike\n0;1,250\n", "could be 1250 or 1.25"),
        ("rate,strike\n0.1,90%\n", "give the strike itself"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=f"table.csv: .*{message}"):
        read_scenarios(tmp_path / "table.csv")


def test_a_guessed_code_page_warns_and_totals_are_refused(tmp_path):
    path = tmp_path / "scenarios.csv"
    path.write_bytes("scenario,spot\nбазовый сценарий,9\nобвал рынка,7\n".encode("cp1251"))
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        assert read_scenarios(path)[0] == {"spot": [9, 7]}
    path.write_text("scenario,spot\nbase,9\ncrash,7\nTotal,16\n")
    with pytest.raises(ValueError, match="line 4 holds totals"):
        read_scenarios(path)


def test_a_file_past_a_limit_is_refused(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("rate\n" + "0\n" * 2**20)
    with pytest.raises(ValueError, match="1,048,577 lines"):
        read_scenarios(path)
    path.write_text("rate,spot\n" + ("0," * 1000 + "\n") * 11_000)
    with pytest.raises(ValueError, match="cells, and the limit is 10,485,760"):
        read_scenarios(path)
    with path.open("ab") as file:
        file.truncate(128_000_001)
    with pytest.raises(ValueError, match="limit of 128 MB"):
        read_scenarios(path)
