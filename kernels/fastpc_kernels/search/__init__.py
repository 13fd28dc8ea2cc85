"""The objectives that are not convex: the weighted sum SE, and that sum per watt.

- `goals`: the one objective that both are.
- `ascent`, `single`: a climb to a local maximum, and the same in lanes of single precision.
- `restarts`: the local search.
- `floors`: a change of variables that removes the users' floors.
- `tree`: the global search, with its `terms`, `boxes` and `chords`.
"""
