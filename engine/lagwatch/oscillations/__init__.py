"""Watch y by itself: the modes that random load stirs, the tones that something forces, and alarms for both.

`front` cleans and thins the samples. After each hop, `bursts` weighs the `recent` half minute against what is `usual`,
and `ringdowns` fits the `decay` after a disturbance. Now and then, `analysis` takes the `tones` out of the whole
window, fits `resonances` to the rest, and tells by their `envelope` which are driven. `alarms` judges, with one alarm
for each of the `causes`. `meter` runs them all, and `saved` is its state as bytes.

An amplitude is always that of a sine of the same power, in y's unit.
"""
