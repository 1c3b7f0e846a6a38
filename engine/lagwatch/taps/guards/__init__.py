"""What holds `converged` back, and what notices a change.

The criterion is about the output on the input that was seen. The guards ask whether that says enough about the plant.

    At every row    `spikes` leaves out a y far from its prediction, `changes` raises an alarm when the errors change,
                    and `schedule` says when to refresh
    At a refresh    `review` runs the checks in `excitation`, `truncation`, `accuracy` and `noise` on `recent_fits`,
                    and `drift` compares the latest rows with the earlier ones
    At a status     `counters` gives the warnings that need no fit

`verdicts` turns all this into decisions: to refresh, to call it a change, to restart, and to converge.
"""
