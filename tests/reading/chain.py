"""One synthetic chain, quoted on Thursday 2024-02-01 and expiring 43 days later, on 2024-03-15."""

import datetime

DATE = datetime.date(2024, 2, 1)
ROWS = [
    ("call", 95, 43, 6.5, 6.7),
    ("call", 105, 43, 1.4, 1.6),
    ("put", 95, 43, 1.5, 1.7),
    ("put", 105, 43, 6.4, 6.6),
]
TYPED = """\
type,strike,expiry,bid,ask,spot,date
call,95,2024-03-15,6.5,6.7,100,2024-02-01
call,105,2024-03-15,1.4,1.6,100,2024-02-01
put,95,2024-03-15,1.5,1.7,100,2024-02-01
put,105,2024-03-15,6.4,6.6,100,2024-02-01
"""


def rows(quotes):
    """Kind, strike, days, bid and ask of each quote, sorted."""
    numbers = (quotes.strike, quotes.maturity * 365, quotes.bid, quotes.ask)
    columns = ([round(value, 9) for value in column.tolist()] for column in numbers)
    return sorted(zip(quotes.kind.tolist(), *columns, strict=True))


def stacked(head, row, foot=""):
    """The chain with a line per quote."""
    lines = [
        row.format(
            kind=kind, Kind=kind.title(), C=kind[0].upper(), k=k, k8=f"{k * 1000:08}", bid=bid, ask=ask
        )
        for kind, k, _, bid, ask in ROWS
    ]
    return "\n".join([head, *lines, foot])


def side_by_side(head, row):
    """The chain with a line per strike; `c` and `p` are the call's and the put's "bid,ask"."""
    lines = [
        row.format(k=call[1], k8=f"{call[1] * 1000:08}", c=f"{call[3]},{call[4]}", p=f"{put[3]},{put[4]}")
        for call, put in zip(ROWS[:2], ROWS[2:], strict=True)
    ]
    return "\n".join([head, *lines])
