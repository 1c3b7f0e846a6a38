"""What every reader returns, and what it raises. The engine defines them, as it puts them on their grid."""

from lagwatch.timing.batch import MAX_MAGNITUDE, MAX_SEQ, Batch, Cells, Flags, Floats, Ints, ReadError, TooLarge

__all__ = ["MAX_MAGNITUDE", "MAX_SEQ", "Batch", "Cells", "Flags", "Floats", "Ints", "ReadError", "TooLarge"]
