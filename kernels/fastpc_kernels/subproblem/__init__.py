"""Theorem 1: the cone program of one BS, solved for a BS in each lane.

`compact` is the paper's downlink, at O(KL) an iteration. `general` is any other model, with caps
and a penalty, at O(K^3 L). Both run the main loop in `interior`, and `stations` picks between them.
"""
