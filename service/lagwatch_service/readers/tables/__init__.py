"""Rows of cells, from whatever kind of file, become columns of values and stamps."""
