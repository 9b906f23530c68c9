"""Read option chains as brokers, vendors and people write them.

The steps: `sources` makes rows of text; `table` finds the headers (`columns`, `naming`) and titles (`titles`)
and gives a record per quote; `contracts`, `expiries`, `quote_date` and `spot` settle what the records mean;
`sense` checks the result; `reader` joins them. Whatever is inferred or left out on the way becomes a note.
`book` reads a table of positions by the same steps, with `positions` for its rows.
"""

from rsjax.reading.reader import QuoteWarning, Unread, read_days, read_quotes
