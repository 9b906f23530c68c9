"""An account of made-up positions, and how each of several brokers would export it."""

import csv
import datetime as dt
import io
from typing import NamedTuple

import numpy as np

TODAY = dt.date(2025, 9, 15)
SPOTS = {"HLX": 63.0, "BRNO": 187.5, "MAR": 24.4}
COMPANIES = {"HLX": "HELIXOR CORP", "BRNO": "BRUNO & 3 SONS INC CL C", "MAR": "MARLOW LTD"}
EXPIRIES = [dt.date(2025, 10, 17), dt.date(2025, 12, 19), dt.date(2026, 3, 20)]


class Held(NamedTuple):
    """Shares have no kind. A contract is for 100 of them."""

    ticker: str
    quantity: int
    kind: str = ""
    strike: float = 0
    expiry: dt.date | None = None

    @property
    def size(self):
        return 100 if self.kind else 1

    @property
    def mark(self):
        spot = SPOTS[self.ticker]
        payoff = max((spot - self.strike) * (1 if self.kind == "call" else -1), 0)
        return round(payoff + spot / 40, 2) if self.kind else spot

    @property
    def value(self):
        return round(self.quantity * self.size * self.mark, 2)

    @property
    def occ(self):
        return f"{self.ticker:6}{self.expiry:%y%m%d}{self.kind[0].upper()}{round(self.strike * 1000):08}"

    def named(self, option, shares="{ticker}"):
        fields = {"C": self.kind[:1].upper(), "KIND": self.kind.upper(), "Kind": self.kind.title()}
        fields |= {"occ": self.kind and self.occ, "company": COMPANIES[self.ticker]}
        return (option if self.kind else shares).format(**self._asdict(), **fields)


ACCOUNT = [
    Held("HLX", 300),
    Held("HLX", -4, "call", 67.5, EXPIRIES[0]),
    Held("HLX", 2, "put", 55, EXPIRIES[1]),
    Held("BRNO", -20),
    Held("BRNO", -1, "put", 180, EXPIRIES[0]),
]


def random_account(seed):
    rng, account = np.random.default_rng(seed), []
    for ticker, spot in SPOTS.items():
        account.append(Held(ticker, int(rng.choice([-1, 1]) * rng.integers(1, 2000))))
        for strike in rng.choice(np.arange(round(1.6 * spot), round(2.4 * spot)), 3, replace=False):
            quantity = int(rng.choice([-1, 1]) * rng.integers(1, 30))
            kind, expiry = str(rng.choice(["put", "call"])), EXPIRIES[rng.integers(3)]
            account.append(Held(ticker, quantity, kind, float(strike) / 2, expiry))
    return account


def dollars(value, negative="-{}"):
    return (negative if value < 0 else "{}").format(f"${abs(value):,.2f}")


def tasty(account, day):
    yield "Account,Symbol,Type,Quantity,Exp Date,DTE,Strike Price,Call/Put,Underlying Last Price,Mark"
    future = [
        "./GCZ5 OGX5  251028C3700",
        "FUTURES_OPTION",
        -1,
        day(dt.date(2025, 10, 28)),
        "43d",
        3700,
        "Call",
    ]
    yield ["7AB00002", *future, "3,681.40", -61.2]
    for p in account:
        terms = (
            [day(p.expiry), f"{(p.expiry - TODAY).days}d", p.strike, p.kind.title()] if p.kind else [""] * 4
        )
        name, kind = p.named("{occ}"), p.named("OPTION", "STOCK")
        yield ["7AB00002", name, kind, p.quantity, *terms, SPOTS[p.ticker], np.sign(p.quantity) * p.mark]


def robinhood(account, day):
    yield "chain_symbol,type,option_type,strike_price,expiration_date,quantity,trade_value_multiplier"
    for p in account:
        terms = [p.kind, f"{p.strike:.4f}", day(p.expiry)] if p.kind else ["stock", "", ""]
        yield [
            p.ticker,
            "short" if p.quantity < 0 else "long",
            *terms,
            f"{abs(p.quantity):.4f}",
            f"{p.size:.4f}",
        ]


def flex(account, day):
    names = "AssetClass,Symbol,Description,UnderlyingSymbol,Multiplier,Strike,Expiry,Put/Call,ReportDate"
    yield f"{names},Quantity,MarkPrice,PositionValue,Side,LevelOfDetail"
    for p in account:
        names = [
            p.named("OPT", "STK"),
            p.named("{occ}"),
            p.named("{ticker} {expiry:%d%b%y} {strike:g} {C}", "{company}"),
        ]
        terms = [p.strike, day(p.expiry), p.kind[0].upper()] if p.kind else [""] * 3
        figures = [p.quantity, p.mark, p.value, "Short" if p.quantity < 0 else "Long"]
        for level in ("SUMMARY", "LOT"):
            yield [*names, p.ticker, p.size, *terms, day(TODAY), *figures, level]
    yield [
        "FUT",
        "HLXZ5",
        "HLX 19DEC25",
        "HLX",
        100,
        "",
        day(EXPIRIES[1]),
        "",
        day(TODAY),
        1,
        64,
        6400,
        "Long",
        "SUMMARY",
    ]


def trade_log(account, day):
    yield ["Date/Time: " + day(TODAY)]
    yield ",Account,Expiration,TradeId,Name,Underlying,Status,TradeType,Opened,Closed,Margin,Comms,PnL,Share"
    yield ",,Account,TradeId,Date,Transaction,Qty,Symbol,Expiry,Type,Description,Underlying,Price"
    yield [
        "",
        "Paper",
        day(EXPIRIES[0]),
        3,
        "wheel",
        "HLX",
        "Open",
        "Custom",
        "8/29/2025",
        "",
        500,
        2.6,
        31,
        6.2,
    ]
    for p in account:
        trade = [
            "8/29/2025 9:41:07 AM",
            "Sell" if p.quantity < 0 else "Buy",
            abs(p.quantity),
            p.named("{occ}"),
        ]
        terms = [day(p.expiry) if p.kind else "", p.named("{Kind}", "Stock")]
        words = p.named("{ticker} {expiry:%b%y} {strike:g} {Kind}", "{ticker} Stock")
        yield ["", "", "Paper", 3, *trade, *terms, words, p.ticker, p.mark]


def statement(account, day):
    name = "{ticker} {expiry:%d%b%y} {strike:g} {C}"
    yield ["Statement", "Data", "Period", f"August 1, 2025 - {day(TODAY)}"]
    yield "Mark-to-Market Performance Summary,Header,Symbol,Prior Quantity,Current Quantity,Total"
    for p in account:
        yield ["Mark-to-Market Performance Summary", "Data", p.named(name), 0, p.quantity, 12.5]
    for are_options, category in enumerate(["Stocks", "Equity and Index Options"]):
        yield "Open Positions,Header,Discriminator,Asset Category,Symbol,Quantity,Mult,Close Price,Value"
        for p in (p for p in account if bool(p.kind) == are_options):
            yield [
                "Open Positions",
                "Data",
                "Summary",
                category,
                p.named(name),
                p.quantity,
                p.size,
                p.mark,
                p.value,
            ]
        yield ["Open Positions", "Total", "", category, "", "", "", "", 1234.5]
    yield "Trades,Header,Asset Category,Symbol,Date/Time,Quantity,T. Price,Proceeds"
    for p in account:
        yield ["Trades", "Data", "Order", p.named(name), "2025-09-02, 11:02:45", p.quantity, p.mark, -p.value]
    yield "Dividends,Header,Currency,Date,Description,Amount"
    yield ["Dividends", "Data", "USD", "2025-09-05", "HLX Cash Dividend", 45]


def schwab(account, day):
    yield [f"Positions for account Brokerage ...417 as of 05:02 PM ET, {day(TODAY)}"]
    yield "Symbol,Description,Qty (Quantity),Price,Mkt Val (Market Value),Security Type,"
    for p in account:
        symbol = p.named("{ticker} {expiry:%m/%d/%Y} {strike:.2f} {C}")
        words = p.named("{KIND} {company} ${strike:g} EXP {expiry:%m/%d/%y}", "{company}")
        yield [
            symbol,
            words,
            f"{p.quantity:,}",
            dollars(p.mark),
            dollars(p.value),
            p.named("Option", "Equity"),
            "",
        ]
    yield ["Cash & Cash Investments", "--", "--", "--", "$2,500.00", "Cash and Money Market", ""]
    yield ["Account Total", "--", "--", "--", "$9,999.00", "--", ""]


def fidelity(account, day):
    yield "Account Number,Symbol,Description,Quantity,Last Price,Current Value,Type"
    yield ["Z00000007", "FUND**", "HELD IN MONEY MARKET", "", "", "$840.00", "Cash"]
    for p in account:
        symbol = p.named(" -{ticker}{expiry:%y%m%d}{C}{strike:g}")
        words = p.named("{ticker} {expiry:%b %d %Y} ${strike:g} {KIND}", "{company}")
        kind = "Short" if p.quantity < 0 and not p.kind else "Cash" if p.kind == "put" else "Margin"
        yield ["Z00000007", symbol, words, p.quantity, dollars(p.mark), dollars(p.value), kind]
    yield [f"Date downloaded {day(TODAY)}"]


def grouped(account, day):
    yield [f"Position Statement for 000000042 (ira) on {day(TODAY)} 16:45:10"]
    yield "Instrument,Qty,Days,Mark,Net Liq"
    for ticker in dict.fromkeys(p.ticker for p in account):
        yield [ticker, "", "", "", "$1,000.00"]
        for p in (p for p in account if p.ticker == ticker):
            name = p.named("100 (Weeklys) {expiry:%d %b %y} {strike:g} {KIND}", "{company}")
            days = (p.expiry - TODAY).days if p.kind else ""
            yield [name, f"{p.quantity:+}", days, p.mark, dollars(p.value, "({})")]
    yield ["EQUITY", "$18,400.00"]


def workstation(account, day):
    yield [f"Portfolio as of {day(TODAY)}"]
    yield "Financial Instrument Description,Position,Currency,Market Price,Market Value,Security Type"
    for p in account:
        name = p.named("{ticker:6} {expiry:%b%Y} {strike:g} {C} [{occ} 100]")
        yield [name, p.quantity, "USD", p.mark, p.value, p.named("OPT", "STK")]
    yield from (["Cash Balances"], ["EUR", 700, "EUR"], ["Total (in USD)", 820, "USD"])


def with_lots(account, day):
    yield from (["Account", "Net Account Value"], ["Brokerage -0042", 25000.0])
    yield "Symbol,Last Price $,Quantity,Price Paid $,Value $"
    for p in sorted(account, key=lambda p: bool(p.kind)):
        yield [
            p.named("{ticker} {expiry:%b %d '%y} ${strike:g} {Kind}"),
            p.mark,
            f"{p.quantity:.4f}",
            1.5,
            p.value,
        ]
        parts = (
            [p.quantity]
            if p.kind
            else [0.5 * np.sign(p.quantity)] * 24 + [p.quantity - 12 * np.sign(p.quantity)]
        )
        for at, part in enumerate(parts if p.kind or abs(p.quantity) > 12 else [p.quantity]):
            yield [
                "     " + day(TODAY - dt.timedelta(30 + at)),
                p.mark,
                f"{part:.4f}",
                1.5,
                part * p.size * p.mark,
            ]
    yield from (
        ["CASH", "", "", "", 310.0],
        ["TOTAL", "", "", 900.0, 25000.0],
        [f"Generated at {day(TODAY)}"],
    )


def monthly(account, day):
    yield [f"Statement date: {day(TODAY)}"]
    yield "Symbol/CUSIP,Description,Quantity,Price,Ending Value"
    for are_options, heading in enumerate(["Stocks", "Options"]):
        yield [heading, "", "", "", ""]
        for p in (p for p in account if bool(p.kind) == are_options):
            words = p.named(
                "{KIND} ({ticker}) {company} {expiry:%b %d %y} ${strike:g} (100 SHS)", "{company}"
            )
            yield [p.named(""), words, p.quantity, p.mark, p.value]
        yield [f"SubTotal of {heading}", "", "", "", 4321.0]


def typed(account, day):
    yield [f"Date: {day(TODAY)}"]
    yield "Symbol,Type,Strike,Expiry,Qty,Spot"
    for p in account:
        kind = ("Short " if p.quantity < 0 else "Long ") + p.named("{Kind}", "Stock")
        yield [
            p.ticker,
            kind,
            p.strike or "",
            day(p.expiry) if p.kind else "",
            abs(p.quantity),
            SPOTS[p.ticker],
        ]


LAYOUTS = (
    *(tasty, robinhood, flex, trade_log, statement, schwab),
    *(fidelity, grouped, workstation, with_lots, monthly, typed),
)


def export(layout, account=ACCOUNT, separator=",", case=str, dates="%m/%d/%Y", spaced=False):
    """The text of the file."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    for cells in layout(account, lambda day: day.strftime(dates)):
        row = cells.split(",") if isinstance(cells, str) else cells
        writer.writerows([row, [""] * len(row), []] if spaced else [row])
    return case(text.getvalue())
