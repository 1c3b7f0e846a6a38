"""The live process model: what a session makes of the episodes that `episodes` finds in its stream.

`peer` is the analysis that an identifier holds. `learner` decides which episodes to fit and when to believe the result,
`guide` runs a guided test, and `health` names a loop that oscillates, sits at a limit or runs away.
"""
