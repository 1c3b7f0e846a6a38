"""Stamps and numbers become slots on an even grid, for a file, a pandas index or the readings of signals.

A whole record is placed with hindsight, by `grid` and `spacing`, which also find its period. Where u and y keep their
own clocks, `join` makes the samples, for streams and, through `file_join`, for whole records.
"""
