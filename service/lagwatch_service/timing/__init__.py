"""Stamps and numbers become slots on an even grid, for streams and files alike. Nothing here does I/O.

A stream is placed one stamp at a time, by `clock` and `phase`, since a slot once given out can never move. A file is
placed with hindsight, by `grid` and `spacing`, which also find its period. `repeats` serves both.

Where u and y keep their own clocks, `join` makes the samples, for streams and, through `file_join`, for files.
"""
