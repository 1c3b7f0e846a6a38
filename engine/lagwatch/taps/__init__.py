"""The impulse response after every sample: the paper's method in `core`, and what feeds, guards and drives it."""
