"""Episodes: the few stretches of a long log that show the plant.

The `finder` needs no model. It keeps the latest samples at several scales (`rings`), and opens an episode where
somebody moved the plant: at a jump of the setpoint or of u (`jumps`), or where y went from one steady level to another
(`shifts`). It follows the episode until y and u are steady again (`open_episode`). An input that never rests has no
such moments, so its livelier `spells` are offered too. What a controller does by itself is passed over (`law`).

Each episode is fitted alone, and those that agree are fitted together (`agreement`). `whole_record` does all this for a
file, and `live` for a session.
"""
