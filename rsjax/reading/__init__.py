"""Read option chains and books of positions as brokers, vendors and people write them.

The files here are the steps that both share. `sources` gives rows of text; `header` says what each column
holds (`vocabulary`, `naming`); `records` pairs a row with the `titles` over it; and `contracts` reads its
terms (`symbols`, `date_spellings`, `listings`). What only one vendor does is in `vendors`. The folders
`chain` and `book` have the rest. Whatever is inferred or left out on the way becomes a note.
"""

from rsjax.reading.chain.reader import QuoteWarning, Unread, read_days, read_quotes
