"""A stream's stamps and numbers become slots on an even grid. Nothing here does I/O.

A stream is placed one stamp at a time, by `clock` and `phase`, since a slot once given out can never move. Whole files
and the readings of signals are placed by `lagwatch.timing`.
"""
