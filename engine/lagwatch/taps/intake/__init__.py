"""A sample becomes a row.

`journal` applies the ranges, counts the sample and writes it to the journal.
`gate` sets gross spikes aside, `blocks` averages `decimate` samples into one block, and `past` keeps the latest blocks
and fills short gaps. A *row* is that past at one moment: the values of u and y that one equation of the fit needs.
"""
