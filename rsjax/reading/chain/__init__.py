"""The steps that only a chain needs.

`table` gives a record for each quote under its `header`; `prices`, `expiries`, `quote_date` and `spot` settle
what the records mean; `sense` checks the result; and `reader` joins them.
"""
