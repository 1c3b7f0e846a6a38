"""Workbooks: a sheet as rows of cells."""
