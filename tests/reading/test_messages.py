"""What the reader infers, leaves out, asks for and refuses."""

import pytest

from rsjax.reading import QuoteWarning, read_quotes
from tests.reading.chain import DATE, ROWS, TYPED, rows, stacked

BODY = TYPED.partition("\n")[2]
BARE = stacked("type,strike,expiry,bid,ask", "{kind},{k},2024-03-15,{bid},{ask}")
NO_EXPIRY = stacked("type,strike,bid,ask,spot,date", "{kind},{k},{bid},{ask},100,2024-02-01")


@pytest.mark.parametrize(
    ("stamp", "day", "phrase"),
    [
        ("2024-02-04", "2024-02-02", "on a weekend"),
        ("Feb 5 2024 8:29 AM CST", "2024-02-02", "before that day's open"),
        ("Feb 5 2024 6:30 AM PST", "2024-02-05", ""),
        ("2024-02-02T01:00:00Z", "2024-02-01", "before that day's open"),
        ("2024-02-05 09:05 CET", "2024-02-05", ""),
        ("2024-02-05 08:00", "2024-02-05", "may be before the open"),
        ("2024-02-05 00:00:00", "2024-02-05", ""),
    ],
)
def test_the_quote_date_is_a_trading_day(read, stamp, day, phrase):
    quotes, notes = read(f"As of {stamp}\n{BARE}", spot=100)
    assert str(quotes.date) == day
    assert phrase in notes if phrase else not notes


def test_keywords_replace_what_the_file_states(read):
    quotes, notes = read(TYPED, spot=100.1, date="2024-02-03")
    assert (float(quotes.spot), rows(quotes)[0][2]) == (100.1, 42)
    assert "on a weekend" in notes
    assert "the file is dated '2024-02-01'" in notes


def test_several_dates_are_chosen_among(read):
    text = TYPED + "put,90,2024-03-15,1,2,97,2024-02-02"
    with pytest.raises(ValueError, match=r"2 quote dates \(2024-02-01, 2024-02-02\).*--date"):
        read(text)
    assert rows(read(text, date=DATE)[0]) == ROWS
    assert float(read(text, date="2024-02-02")[0].spot) == 97
    with pytest.raises(ValueError, match="date is 2024-02-05; give one of"):
        read(text, date="2024-02-05")


def test_joined_downloads_keep_their_own_titles(read):
    text = f"Last: 100,Date: 2024-02-01\n{BARE}Last: 100.2,Date: 2024-02-02\n{BARE}"
    with pytest.raises(ValueError, match="2 quote dates"):
        read(text)
    quotes, _ = read(text, date="2024-02-02")
    assert (len(quotes), float(quotes.spot)) == (4, 100.2)


def test_snapshots_of_one_day_are_chosen_among(read):
    text = TYPED.replace("02-01", "02-01 10:00") + BODY.replace("02-01", "02-01 15:00").replace("6.5", "6.6")
    with pytest.raises(ValueError, match="several snapshots"):
        read(text)
    assert rows(read(text, date="2024-02-01 10:00")[0]) == ROWS


def test_several_tickers_are_chosen_among(read):
    text = "symbol,price\nXYZ240315P00095000,1\nABC240315P00020000,2"
    with pytest.raises(ValueError, match=r"2 tickers \('ABC', 'XYZ'\).*--ticker"):
        read(text)
    assert read(text, ticker="abc", spot=21, date=DATE)[0].strike.tolist() == [20]


def test_expiry_supplies_or_chooses(read):
    assert rows(read(NO_EXPIRY, expiry="15 Mar 2024")[0]) == ROWS
    assert rows(read(NO_EXPIRY, name="xyz-exp-2024-03-15-saved-02-01-2024.csv")[0]) == ROWS
    assert rows(read(TYPED.replace("2024-03-15", "Mar 24"), expiry="2024-03-15")[0]) == ROWS
    quotes, notes = read(TYPED + "put,90,2024-04-19,1,2,100,2024-02-01", expiry="2024-03-15")
    assert rows(quotes) == ROWS
    assert "left out 1 quote of expiries other than 2024-03-15" in notes
    with pytest.raises(ValueError, match="--expiry"):
        read(NO_EXPIRY, name="xyz_2024-02-01.csv")


def test_the_spot_comes_from_moneyness_only_if_the_rows_agree(read):
    text = "type,strike,dte,price,moneyness\ncall,9,30,2,{}\ncall,12,30,1,-20%\nput,11,30,2,10%"
    assert float(read(text.format("10%"))[0].spot) == 10
    with pytest.raises(ValueError, match="--spot"):
        read(text.format("11%"))


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ("put,90,2024-03-15,N/A,1,100,2024-02-01", "1 quote with no numeric bid or ask (line 6)"),
        ("put,90,2024-03-15,1.2x,2,100,2024-02-01", "line 6 ('1.2x')"),
        ("put,90,2024-03-15,-1,-1,100,2024-02-01", "a negative price (line 6)"),
        ("put,#REF!,2024-03-15,1,2,100,2024-02-01 10:00", "no strike above 0 (line 6)"),
        ("put;90;2024-03-15;1;2;100;2024-02-01", "no strike above 0 (line 6)"),
        ("Total,400,,15.8,16.6,400,", "line 6, which holds totals"),
    ],
)
def test_no_row_is_left_out_silently(read, line, phrase):
    quotes, notes = read(TYPED + line)
    assert rows(quotes) == ROWS
    assert phrase in notes


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (
            TYPED.replace(",100,", ",98,"),
            "the spot is 98, but put–call parity at 43 days to expiry implies 100",
        ),
        (TYPED.replace("6.7,100", "6.7,100.1"), "runs from 100 to 100.1"),
        (TYPED + BODY, "line 6 repeats 2"),
        (TYPED.replace("call", "C").replace("put", "call").replace("C", "put"), "calls rise with the strike"),
        (TYPED.replace("2024-02-01", "2024-03-18"), "is before the quote date"),
        (TYPED.replace("6.7,100,2024-02-01", "6.7"), "fewer cells than the header (line 2)"),
        ("type,strike,dte,last,spot\nput,95,30,1,100", "'last' stands for both"),
        ("type,strike,dte,price,spot\nput,9500,30,1,100", "far from the strikes"),
        (f"Spot: 100\nDate: 2024-01-31\nDate: 2024-02-01\n{BARE}", "'2024-01-31', which is passed over"),
        (f"Spot: 100\nExported on 2024-02-01\n{BARE}", "from the date the file was saved"),
        (f"15 March 2024\n{NO_EXPIRY}", "taken from the headings: 2024-03-15"),
    ],
)
def test_doubts_are_noted(read, text, phrase):
    assert phrase in read(text)[1]


def test_notes_point_at_the_caller(tmp_path):
    (tmp_path / "chain.csv").write_text(BARE)
    with pytest.warns(QuoteWarning, match=r"^chain\.csv: no spot") as caught:
        read_quotes(str(tmp_path / "chain.csv"), date=DATE)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (BARE, {}, r"no quote date is stated; give it as date= \(--date\)"),
        ("type,strike,dte,price\nput,95,30,1", {}, r"give it as spot= \(--spot\)"),
        (NO_EXPIRY, {}, r"give it as expiry= \(--expiry\)"),
        ("", {}, "empty"),
        ("a,b\n1,2", {}, "no header"),
        ('{"options": []}', {}, "JSON"),
        ("<html></html>", {}, "web page"),
        (b"PK\x03\x04broken", {}, "zip archive"),
        (b"\xd0\xcf\x11\xe0", {}, "old or encrypted"),
        (5, {}, "path is 5"),
        (TYPED.removesuffix(BODY), {}, "no rows under the header"),
        (TYPED.replace("ask", "other"), {}, "no ask column"),
        (TYPED.replace("spot", "bid"), {}, "do not fit"),
        (TYPED.replace("type", "other"), {}, "add a column named type"),
        (TYPED.replace("put,95", "pit,95"), {}, "line 4: the type is 'pit'"),
        (TYPED.replace("6.5", "6,5"), {}, "line 2 has 8 cells, but its header has 7"),
        (TYPED.replace("1.4", '"1.4'), {}, "line 3: a quotation mark is not closed"),
        (TYPED.replace("03-15", "02-30"), {}, "line 2: the expiry '2024-02-30' is no full date"),
        (TYPED.replace("95,2024-03-15", "95,"), {}, "line 2 has no expiry"),
        (TYPED.replace("6.6,100,2024-02-01", "6.6,100,yesterday"), {}, "line 5: the date 'yesterday'"),
        (TYPED.replace("6.7,100", "6.7,50"), {}, "spot runs from 50 to 100"),
        ("type,strike,maturity,price\nput,95,30,1", {}, "name the column days"),
        ("type,symbol,price\ncall,XYZ240315P00095000,1", {}, "not that of a call"),
        ("expiry,symbol,price\n2024-04-19,XYZ240315P00095000,1", {}, "says 2024-03-15"),
        (TYPED, {"spot": -1}, "spot is -1"),
        (TYPED, {"date": "01/02/2024"}, "could be swapped"),
        (TYPED, {"expiry": "soon"}, "expiry is 'soon'"),
        (TYPED, {"expiry": "2024-04-19"}, r"one of the file's \(2024-03-15\)"),
        (TYPED, {"ticker": "XYZ"}, "names none"),
        (TYPED, {"sheet": "A"}, "no workbook"),
        (TYPED, {"decimal": ";"}, "decimal is ';'"),
        (TYPED, {"day_first": "no"}, "day_first is 'no'"),
    ],
)
def test_errors_name_the_cause(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)
