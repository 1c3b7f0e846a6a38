"""The live process model: what a session makes of the episodes that `episodes` finds in its stream.

`peer` is the analysis that an identifier holds, and `learner` what it knows. `lessons` makes each fit, and takes the
model from the `whole_story` or from `pooling` the episodes. `guide` runs a guided test, and `health` names a loop that
oscillates, sits at a limit or runs away.
"""
