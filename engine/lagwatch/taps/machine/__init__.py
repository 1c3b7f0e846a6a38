"""The identifier for one block size. It holds the other parts' state, and calls them in order.

The compiled `loop` takes samples through the intake, and `row_step` hands each row to the core and the guards. The loop
stops when a refresh is due or the watch raises its alarm. `fixed_block` then does that work in Python, takes a
snapshot, and lets the loop go on. Those points depend on the samples alone. So no result depends on how the samples
were batched, and a snapshot with the samples after it gives back the same bits.

Compiled code works in place on one `state`, and never allocates.
"""
