"""The process model: a gain, a dead time and lags, with a grade and a controller's tuning.

`fit.py` is the way in, and `study.py` takes the steps:

1. The runs lose a logger's faults (`cleaning`), and are averaged into blocks under a rough model (`preparation`).
2. Each form of plant is fitted from a grid's first guess (`grid`, `forms`, `selection`), with any loads (`loads`).
3. Departures from a linear plant compete to explain what is left (`departures`, `rivals`).
4. The forms are fitted again with the noise whitened. Where the two kinds of fit disagree, that is the error.

`report.py` then reads the study (`reading`), grades it (`verdict`) and tunes for it (`tuning`).

Nothing is imported here, so that `results` can be had without SciPy.
"""
