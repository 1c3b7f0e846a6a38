"""From a file that has been read to its answer, for the command and the route alike.

`fitting` chooses the settings that suit the file, `trial` passes it through the engine, `process_fit` fits the
process model to all of it, and `other_inputs` tries the columns that nobody named. `answer` does these in turn.
"""
