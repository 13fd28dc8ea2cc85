"""The terms of a cell-free network under correlated fading, for centralized or local processing.

A *group* is a set of APs and the users whose vectors span exactly those: all of a user's APs in a
centralized scheme, and one AP in a local one. With S the users that the scheme suppresses, user t's
vector is

    v = (Σ_S estimate estimate^H + Z)^-1 estimate_t,    Z = I + Σ_S C, or I

A channel includes the root of its user's design power, over the noise, as in `estimates`. Errors
are averaged exactly, so only the estimates are drawn, with a realization in each lane. Two halves
of the realizations are drawn and summed apart, so that their difference shows the error.
"""
