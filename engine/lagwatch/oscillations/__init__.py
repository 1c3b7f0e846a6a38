"""Watch y by itself: the modes that random load stirs, the tones that something forces, and alarms for both.

`front` cleans and thins the samples. After each hop, `bursts` looks at the last half minute. Now and then, `analysis`
takes the `tones` out of the whole window and fits `resonances` to the rest. `alarms` judges, and `meter` runs them all.
"""
