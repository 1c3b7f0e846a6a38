"""What every part stands on: how it declares its state, the saved form, linear algebra and the Numba helpers."""
