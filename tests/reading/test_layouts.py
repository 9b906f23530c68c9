"""The same synthetic chain in the layouts of different sources."""

import pandas as pd
import pytest

from tests.reading.chain import DATE, ROWS, TYPED, rows, side_by_side, stacked

CBOE = "Expiration Date,Calls,Last Sale,Bid,Ask,Open Interest,Strike,Puts,Last Sale,Bid,Ask,Open Interest"
CBOE_ROW = ",XYZ240315C{k8},9,{c},3,{k}.000,XYZ240315P{k8},9,{p},4"
BOTH = {"spot": 100, "date": DATE}

# Each layout has its text, the keywords that it needs, and a phrase for each note that it must give.
LAYOUTS = {
    "typed": (TYPED, {}, []),
    "typed under titles": (
        stacked(
            "Spot,100\nDate,1 Feb 2024\nExpiry,15 March 2024\nStrike,Type,Bid,Ask", "{k},{C},{bid},{ask}"
        ),
        {},
        [],
    ),
    "aligned with spaces": (
        stacked(
            "# spot = 100, as of 2024-02-01\ntype strike expiry bid ask", "{kind} {k}  2024-03-15 {bid} {ask}"
        ),
        {},
        [],
    ),
    "cboe": (
        side_by_side(
            f'\n"Xyz, Inc.",Last: 100,Change:  1.01\n'
            f'"Date: February 1, 2024 at 4:15 PM EST",Bid: 99,Ask: 101\n{CBOE}',
            "Fri Mar 15 2024" + CBOE_ROW,
        ),
        {},
        [],
    ),
    "cboe 2020": (
        side_by_side(
            f"XYZ (Xyz Inc.),100,-9.82\nFeb 01 2024 @ 20:42 ET,Bid,0,Ask,0\n{CBOE}", "03/15/2024" + CBOE_ROW
        ),
        {},
        [],
    ),
    "cboe with terms only in the symbols": (
        side_by_side(
            "XYZ (XYZ INC),100,+1.2,\nFeb 01 2024 @ 15:00 ET,Bid,99,Ask,101,\nCalls,Bid,Ask,Puts,Bid,Ask,",
            "24 Mar {k}.00 (XYZ2415C{k}),{c},24 Mar {k}.00 (XYZ2415O{k}),{p},",
        ),
        {},
        [],
    ),
    "thinkorswim": (
        side_by_side(
            "Stock quote and option quote for XYZ on 2/2/24 00:30:11\n\n"
            "UNDERLYING\nLAST,LX,BID,ASK\n100,P,99,101\n"
            "Yield,Div,Ex Div.Date\n1.45%,1.5,12/15/23\nTheo date,Theo stock price\n1/30/24, 0.00$\n\n"
            "15 MAR 24  (43)  100\n,,Mark,BID,ASK,Exp,Strike,BID,ASK,Mark,,",
            ",,9,{c},15 MAR 24,{k},{p},<empty>,,",
        ),
        {},
        ["before that day's open", "calls are taken from the left"],
    ),
    "puts on the left, unlabelled": (
        side_by_side("Bid,Ask,Strike,Bid,Ask,Expiry", "{p},{k},{c},20240315"),
        BOTH,
        ["calls are taken from the right"],
    ),
    "puts on the left, under a banner": (
        side_by_side("Puts,,,Calls\nBid,Ask,Strike,Bid,Ask,Expiry", "{p},{k},{c},45366"),
        BOTH,
        [],
    ),
    "yfinance": (
        stacked(
            "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,contractSize,days_to_expire,underlyingPrice",
            "XYZ240315{C}{k8},2024-02-01 17:58:15+00:00,{k}.0,9,{bid},{ask},REGULAR,42,100.0",
        ),
        {},
        ["from the latest trade"],
    ),
    "yahoo": (
        stacked(
            "Contract Name\tLast Trade Date (EST)\tStrike\tLast Price\tBid\tAsk",
            "XYZ240315{C}{k8}\t2/1/2024 3:59 PM\t{k}\t9\t{bid}\t{ask}",
        ),
        {"spot": 100, "day_first": False},
        ["from the latest trade"],
    ),
    "alpha vantage": (
        stacked(
            "contractID,symbol,expiration,strike,type,last,mark,bid,bid_size,ask,ask_size,date",
            "XYZ240315{C}{k8},XYZ,2024-03-15,{k}.00,{kind},9,9,{bid},4,{ask},5,2024-02-01",
        ),
        {},
        ["taken as 100 from put–call parity"],
    ),
    "barchart": (
        """
        Strike,Moneyness,Bid,Mid,Ask,Latest,%Change,Type,Time
        95.00,+5.00%,6.50,6.60,6.70,9,unch,Call,01/22/24
        105.00,-5.00%,1.40,1.50,1.60,9,unch,Call,N/A
        95.00,-5.00%,1.50,1.60,1.70,9,+1.2%,Put,01/03/24
        105.00,+5.00%,6.40,6.50,6.60,9,unch,Put,N/A
        "Downloaded from Barchart.com as of 02-02-2024 05:39am CST"
        """,
        {"expiry": "2024-03-15"},
        ["before that day's open", "taken as 100 from"],
    ),
    "nasdaq": (
        side_by_side(
            'Calls,,,,Puts\nExp. Date,Bid,Ask,Strike,Bid,Ask\n"March 15, 2024"', "Mar 15,{c},{k},{p}"
        ),
        BOTH,
        [],
    ),
    "fidelity": (
        side_by_side("Bid,Ask,Strike,Bid,Ask\nCALLS,,Mar 15 '24 (43 days),,PUTS", "{c},{k},{p}"),
        {"spot": 100},
        ["from the days to expiry"],
    ),
    "fidelity symbols": (stacked("Symbol,Bid,Ask", "-XYZ240315{C}{k},${bid},${ask}"), BOTH, []),
    "schwab": (
        stacked(
            "Symbol,Last,Bid,Ask\nXYZ,100,99,101\nSymbol,Bid,Ask", "XYZ 03/15/2024 {k}.00 {C},{bid},{ask}"
        ),
        {"date": DATE},
        [],
    ),
    "ibkr": (stacked("Financial Instrument,Bid,Ask", "XYZ Mar15'24 {k} {Kind},{bid},{ask}"), BOTH, []),
    "ibkr api": (
        stacked(
            "symbol,lastTradeDateOrContractMonth,strike,right,bid,ask,undPrice",
            "XYZ,20240315,{k},{C},{bid},{ask},100",
        ),
        {"date": DATE},
        [],
    ),
    "tradier": (
        stacked(
            "symbol,type,bid,ask,underlying,strike,trade_date,bid_date,expiration_date,option_type",
            "XYZ240315{C}{k8},option,{bid},{ask},XYZ,{k},1704900000000,1706817600000,2024-03-15,{kind}",
        ),
        {"spot": 100},
        ["from the latest trade"],
    ),
    "optionmetrics": (
        stacked(
            "secid,date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,ss_flag",
            "1,01FEB2024,XYZ 240315{C}{k}000,15MAR2024,{C},{k}000,{bid},{ask},0",
        ),
        {"spot": 100},
        ["divided by 1000"],
    ),
    "optionmetrics, divided already": (
        stacked(
            "date,exdate,cp_flag,strike_price,best_bid,best_offer", "20240201,20240315,{C},{k},{bid},{ask}"
        ),
        {"spot": 100},
        [],
    ),
    "optionsdx": (
        side_by_side(
            "[QUOTE_READTIME], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], "
            "[C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]",
            " 2024-02-01 16:00, 100.000000, 2024-03-15, 42.96, {c}, {k}.000000, {p}",
        ),
        {},
        [],
    ),
    "nse": (
        side_by_side(
            "CALLS,,PUTS\n,CHNG IN OI,LTP,BID QTY,BID,ASK,STRIKE,BID,ASK,ASK QTY,LTP,",
            ',-,9,"1,250",{c},{k}.00,{p},50,9,',
        ),
        BOTH | {"name": "option-chain-ED-XYZ-15-Mar-2024.csv"},
        ["from the file name", "European"],
    ),
    "eurex": (
        """
        Verfall: 15. März 2024
        Call
        Strike price;Bid price;Bid vol;Ask price;Date;Daily settlem. price
        95,00;6,50;10;6,70;01.02.2024;9,00
        105,00;1,40;10;1,60;01.02.2024;9,00
        Put
        Strike price;Bid price;Bid vol;Ask price;Date;Daily settlem. price
        95,00;1,50;10;1,70;01.02.2024;9,00
        105,00;6,40;10;6,60;01.02.2024;9,00
        """,
        {"spot": 100},
        ["put the day first"],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_chain(read, layout):
    text, options, phrases = LAYOUTS[layout]
    quotes, notes = read(text, **options)
    assert (rows(quotes), float(quotes.spot), quotes.date) == (ROWS, 100, DATE)
    assert len(notes.splitlines()) == len(phrases), notes
    assert all(phrase in notes for phrase in phrases), notes


def test_polygon_records(read):
    records = [
        {
            "details": {
                "contract_type": kind,
                "strike_price": k,
                "ticker": f"O:XYZ240315{kind[0].upper()}{k * 1000:08}",
                "exercise_style": "european",
            },
            "last_quote": {"bid": bid, "ask": ask, "last_updated": 1706817600123456789},
            "underlying_asset": {"price": 100, "ticker": "XYZ"},
        }
        for kind, k, _, bid, ask in ROWS
    ]
    quotes, _ = read(pd.json_normalize(records))
    assert (rows(quotes), quotes.date, quotes.exercise) == (ROWS, DATE, "european")


def test_deribit_prices_are_in_coins_and_trade_on_weekends(read):
    text = "instrument_name,bid_price,ask_price\nBTC-9FEB24-45000-C,0.01,0.02\nBTC-9FEB24-35000-P,0.005,0.01"
    quotes, notes = read(text, spot=40_000, date="2024-02-03")
    assert rows(quotes) == [("call", 45_000, 6, 400, 800), ("put", 35_000, 6, 200, 400)]
    assert quotes.exercise == "european"
    assert "in coins" in notes
    with pytest.raises(ValueError, match="--spot"):
        read(text, date="2024-02-03")


def test_sections_give_each_block_its_expiry_and_side(read):
    quotes, _ = read(
        """
        Calls for March 15, 2024
        Strike,Bid,Ask
        105,1.4,1.6
        Puts for April 19, 2024
        Strike,Bid,Ask
        95,2.5,2.7
        """,
        **BOTH,
    )
    assert rows(quotes) == [("call", 105, 43, 1.4, 1.6), ("put", 95, 78, 2.5, 2.7)]


@pytest.mark.parametrize(
    ("name", "value", "days"),
    [
        ("maturity", "0.2", 73),
        ("Maturity (days)", "30", 30),
        ("DTE", "30", 30),
        ("expiry", "2w", 14),
        ("T", "6m", 182.5),
    ],
)
def test_a_time_to_expiry_needs_no_date(read, name, value, days):
    quotes, notes = read(f"type,strike,{name},price\nput,95,{value},1.25", spot=100)
    assert (rows(quotes), quotes.date, notes) == ([("put", 95, days, 1.25, 1.25)], None, "")


def test_a_maturity_beside_the_expiry_serves_without_a_date(read):
    text = "type,strike,expiry,maturity,price\nput,95,2024-03-15,0.2,1"
    assert rows(read(text, spot=100)[0])[0][2] == 73
    assert rows(read(text, **BOTH)[0])[0][2] == 43


@pytest.mark.parametrize(
    ("column", "usual", "odd"),
    [
        ("symbol", "XYZ240315P00095000", "XYZ1240315P00095000"),
        ("multiplier", "100", "150"),
        ("nonStandard", "false", "true"),
    ],
)
def test_adjusted_contracts_are_marked(read, column, usual, odd):
    quotes, notes = read(f"type,strike,dte,price,{column}\nput,95,43,3,{odd}\nput,95,43,1,{usual}", **BOTH)
    assert (quotes.adjusted.tolist(), notes) == ([True, False], "")


def test_index_options_are_european_unless_told_otherwise(read):
    text = "symbol,price\nSPX240315P00095000,1\nSPXW240315P00095000,1.1"
    assert read(text, **BOTH)[0].exercise == "european"
    assert read(text, exercise="American", **BOTH)[0].exercise == "american"


def test_a_price_column_for_each_kind(read):
    quotes, notes = read("Strike,Put,Call,Days\n95,1.6,6.6,43", spot=100)
    assert (rows(quotes), notes) == ([("call", 95, 43, 6.6, 6.6), ("put", 95, 43, 1.6, 1.6)], "")
