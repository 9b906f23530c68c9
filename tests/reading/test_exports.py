"""What real exports do that a list of names cannot foresee, each in several forms."""

import pytest

from tests.reading.chain import DATE, ROWS, TYPED, rows, side_by_side, stacked

BOTH = {"spot": 100, "date": DATE}
MARCH = BOTH | {"expiry": "2024-03-15"}
PRICES = "type,strike,expiry,bid,ask", "{kind},{k},2024-03-15,{bid},{ask}"
# The chain's terms at 500 times the size, with prices as fractions of a spot of 50,000.
COINS = [(kind, k * 500, bid / 100, ask / 100) for kind, k, _, bid, ask in ROWS]
DOLLARS = [(kind, k * 500, days, bid * 500, ask * 500) for kind, k, days, bid, ask in ROWS]


def scan(minute, shift=0.0, contracts=ROWS, stamp="2024-02-01 14:{:02}:{:02}"):
    """A row every two seconds, from five seconds past a minute."""
    return "".join(
        f"{kind},{k},2024-03-15,{bid + shift},{ask + shift},{stamp.format(minute, 5 + 2 * at)}\n"
        for at, (kind, k, _, bid, ask) in enumerate(contracts)
    )


@pytest.mark.parametrize("time", ["14:10:05", "14:10:08", "14:10"])
@pytest.mark.parametrize(
    ("names", "stamp"),
    [
        ("fetched_at", "2024-02-01 14:{:02}:{:02}"),
        ("time", "2024-02-01 14:{:02}:{:02}"),
        ("date,time", "2024-02-01,14:{:02}:{:02}"),
    ],
)
def test_a_time_chooses_its_whole_scan(read, time, names, stamp):
    scans = scan(20, 0.5, stamp=stamp) + scan(10, stamp=stamp) + scan(0, 0.25, stamp=stamp)
    quotes, notes = read(f"{PRICES[0]},{names}\n{scans}", spot=100, date=f"2024-02-01 {time}")
    assert (rows(quotes), notes) == (ROWS, "")


def test_scans_are_counted_and_a_new_contract_joins_its_own(read):
    new = ("call", 90, 43, 11, 11.2)
    text = f"{PRICES[0]},timestamp\n" + scan(0) + scan(10, contracts=[new, *ROWS])
    with pytest.raises(ValueError, match="2, which start at '2024-02-01 14:00:05', '2024-02-01 14:10:05';"):
        read(text, spot=100, date="2024-02-01 14:05")
    assert rows(read(text, spot=100, date="2024-02-01 14:00")[0]) == ROWS
    assert rows(read(text, spot=100, date="2024-02-01 14:10")[0]) == [new, *ROWS]


def test_a_scan_that_was_cut_short_is_noted(read):
    text = f"{PRICES[0]},timestamp\n" + scan(0) + scan(10, contracts=ROWS[:1])
    assert "only 1 of that day's 4 contracts" in read(text, spot=100, date="2024-02-01 14:10")[1]


@pytest.mark.parametrize(
    "names",
    ["bid,ask,bid_usd,ask_usd", "Bid (BTC),Ask (BTC),Bid ($),Ask ($)", "bid,ask,USD best bid,USD best ask"],
)
def test_dollars_beside_coins_are_read(read, names):
    body = "".join(f"{kind},{k},{b},{a},{b * 50_000:.2f},{a * 50_000:.2f}\n" for kind, k, b, a in COINS)
    quotes, notes = read(f"type,strike,{names}\n{body}", **MARCH | {"spot": 50_000})
    assert (rows(quotes), notes) == (DOLLARS, "")


def test_coins_are_converted_if_the_file_says_so_and_else_suspected(read):
    def coins(head, row, chosen=COINS):
        lines = [row.format(kind[0].upper(), *rest) for kind, *rest in chosen]
        return read("\n".join([head, *lines]), **MARCH | {"spot": 50_000})

    assert rows(coins("type,strike,bid_btc,ask_btc", "{},{},{},{}")[0]) == DOLLARS
    assert rows(coins("instId,bidPx,askPx", "BTC-USD-240315-{1}-{0},{2},{3}")[0]) == DOLLARS
    assert "look like coins" in coins("type,strike,bid,ask", "{},{},{},{}")[1]
    out_of_the_money = [("call", 50_500, 0.04, 0.05), ("put", 49_500, 0.04, 0.05)]
    assert "look like coins" in coins("type,strike,bid,ask", "{},{},{},{}", out_of_the_money)[1]


def test_prices_in_two_currencies_are_refused_by_name(read):
    text = stacked(f"{PRICES[0]},bid_usd,ask_usd", PRICES[1] + ",1{bid},1{ask}")
    with pytest.raises(ValueError, match=r"the bid columns 'bid', 'bid_usd' do not fit.*--column bid="):
        read(text, **BOTH)
    assert rows(read(text, columns={"bid": "bid", "ask": "ask"}, **BOTH)[0]) == ROWS


SATURDAY = "XYZ240316{C}{k8},{bid},{ask}"


@pytest.mark.parametrize("name", ["option_expiration", "OPT_EXPIRE_DT", "Date of expiry", "contractExpiry"])
def test_an_expiry_column_beats_the_symbol(read, name):
    quotes, notes = read(stacked(f"symbol,bid,ask,{name}", SATURDAY + ",2024-03-15"), **BOTH)
    assert (rows(quotes), notes) == (ROWS, "")


def test_other_dates_beside_a_symbol_of_a_saturday(read):
    assert rows(read(stacked("Expiry: 2024-03-15\nsymbol,bid,ask", SATURDAY), **BOTH)[0]) == ROWS
    text = stacked("symbol,bid,ask,final", SATURDAY + ",2024-03-15")
    assert "--column expiry=final" in read(text, **BOTH)[1]
    assert rows(read(text, columns={"expiry": "final"}, **BOTH)[0]) == ROWS


LAYOUTS = {
    "puts first, by their tickers": side_by_side(
        "Puts,,,,Calls\nStrike,Ticker,Bid,Ask,Strike,Ticker,Bid,Ask\n15-Mar-24 (43d); CSize 100",
        "{k},XYZ 3/15/24 P{k},{p},{k},XYZ 3/15/24 C{k},{c}",
    ),
    "tickers of an unknown form": side_by_side(
        "Puts,,,,Calls\nStrike,Ticker,Bid,Ask,Strike,Ticker,Bid,Ask", "{k},x/{k}/b,{p},{k},x/{k}/a,{c}"
    ),
    "labels two lines up": side_by_side("Puts,,,Calls\nXyz Inc.\nBid,Ask,Strike,Bid,Ask", "{p},{k},{c}"),
    "labels under the header": side_by_side("Bid,Ask,Strike,Bid,Ask\nPUTS,,,,CALLS", "{p},{k},{c}"),
    "the strike among the labels": side_by_side("Puts,,Strike,Calls,\nBid,Ask,,Bid,Ask", "{p},{k},{c}"),
    "labels in the corners": "Puts,Strike,Bid,Ask\n,95,1.5,1.7\n,105,6.4,6.6\n"
    "Calls,Strike,Bid,Ask\n,95,6.5,6.7\n,105,1.4,1.6",
    "a letter after the strike": stacked("Strike,Bid,Ask", "{k}.00{C},{bid},{ask}"),
    "a word before the strike": stacked("Strike,Bid,Ask", "{Kind} {k},{bid},{ask}"),
    "mnemonics": stacked("OPT_PUT_CALL,OPT_STRIKE_PX,PX_BID,PX_ASK,PX_LAST", "{Kind},{k},{bid},{ask},9"),
    "only a security": stacked("Security,PX_BID,PX_ASK", "VOW3 GY 03/15/24 {C}{k} Equity,{bid},{ask}"),
    "month letters": "Name;Bid;Ask\nABCB4C95;6,5;6,7\nABCB4C105;1,4;1,6\n"
    "ABCB4O95;1,5;1,7\nABCB4O15Y105;6,4;6,6",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_needs_no_guess(read, layout):
    quotes, notes = read(LAYOUTS[layout], **MARCH)
    assert (rows(quotes), notes, quotes.adjusted.any()) == (ROWS, "", False)


def test_a_label_beats_the_prices(read):
    quotes, notes = read(side_by_side("Puts,,,Calls\nBid,Ask,Strike,Bid,Ask", "{c},{k},{p}"), **MARCH)
    assert rows(quotes)[0] == ("call", 95, 43, 1.5, 1.7)
    assert "calls rise with the strike" in notes


def test_a_letter_that_contradicts_the_type_or_the_month_is_refused(read):
    with pytest.raises(ValueError, match="line 2: the strike's letter contradicts the type"):
        read("Strike,Type,Price\n95P,Call,1", **MARCH)
    with pytest.raises(ValueError, match="nothing says which quotes are calls"):
        read("Name,Strike,Price\nABC4F95,95,1", **MARCH)


@pytest.mark.parametrize(
    "name",
    ["Price of the underlying", "stock_price_close", "OPT_UNDL_PX", "ulLast", "Index level", "Futures price"],
)
def test_the_spot_is_known_by_its_words(read, name):
    quotes, notes = read(TYPED.replace("spot", name).replace(",100,", ",100.3,"))
    assert (float(quotes.spot), notes) == (100.3, "")


@pytest.mark.parametrize("name", ["Date of quote", "download_date", "obsDate", "Pricing day", "scraped_at"])
def test_the_quote_date_is_known_by_its_words(read, name):
    quotes, notes = read(TYPED.replace("date", name))
    assert (quotes.date, notes) == (DATE, "")


@pytest.mark.parametrize("name", ["Valuation", "Market", "Underlying volume", "Stock value", "Index"])
def test_other_names_are_neither(read, name):
    quotes, _ = read(stacked(f"type,strike,dte,bid,ask,{name}", "{kind},{k},43,{bid},{ask},45000"))
    assert (float(quotes.spot), quotes.date) == (100, None)


def test_a_spot_between_its_bid_and_ask_or_in_a_steady_price(read):
    text = stacked(f"{PRICES[0]},underlying_bid,underlying_ask", PRICES[1] + ",100.25,100.75")
    assert float(read(text, date=DATE)[0].spot) == 100.5
    quotes, notes = read(stacked(f"{PRICES[0]},XYZ Close", PRICES[1] + ",100.3"), date=DATE)
    assert float(quotes.spot) == 100.3
    assert "from the column 'XYZ Close'" in notes
