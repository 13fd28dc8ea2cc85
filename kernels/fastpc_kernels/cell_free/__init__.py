"""Cell-free networks, where several APs serve a user and the weights across them are free.

In the downlink, with x the roots of the powers, SINR_k = (b_k . x_k)² / (1 + Σ_t x_t' Q[k, t] x_t).
Every solver prices users and APs, and asks for each user's best weights at those prices.

====== ========= ==================================================================
Symbol Shape     Meaning
====== ========= ==================================================================
K, L             users and APs
k, t             indices of a user: victim and source, as in the downlink
l, j             index of an AP, and of a user's pair with one
b      (K, L)    amplitude of the wanted signal, per root watt
y      (K, L)    a user's weights across its APs, of norm 1
p      (K,)      a user's downlink power, so that x = sqrt(p) y
q      (K,)      a user's multiplier, which in the uplink is its power
mu     (L,)      an AP's multiplier; 1 in the uplink
Sigma  (L, L)    diag(mu) + Σ_k q_k Q[k, t]: what t's weights cost. MR never forms it
s      (K,)      q max (b . y)² / y' Sigma y, which in the uplink is the SINR
S, P   (L,)      an AP's total power and its budget
====== ========= ==================================================================
"""
