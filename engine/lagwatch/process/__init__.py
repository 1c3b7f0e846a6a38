"""The process model: a gain, a dead time and one or two lags, fitted to a whole record, with a controller's tuning.

`fit.py` is the way in. A record is screened for the logger's faults and averaged into blocks (`preparation`). Each
form of plant is fitted from a grid's first guess, along with a model of the noise (`selection`). The chosen fit gets
its errors (`uncertainty`), its verdict (`verdict`) and its tuning (`tuning`).

Nothing is imported here, so that `results` can be had without SciPy.
"""
