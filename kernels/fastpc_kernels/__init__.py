"""The Numba kernels of fastpc: arrays in, arrays and a status out. Not a public interface.

Gains are over the link's noise and per watt, so the noise is 1 and powers are in watts. Users
are indexed by pilot slot: user k of every cell sends pilot k, and a slot may be idle.

======== ========== ===================================================== ====================
Symbol   Shape      Meaning                                               Public name
======== ========== ===================================================== ====================
d                   index of a drop
l, i, b             indices of a cell or its BS: victim, source, solver
k, t                indices of a user: victim, source
j                   index of another cell, as seen from BS b
L, K, M             cells, slots per cell, antennas                       cells, antennas
beta     (L, K, L)  gain between user k of cell l and BS i                beta
gamma    (L, K, L)  variance of that channel's estimate                   gamma
pilot    (L, K)     pilot energy over the uplink noise; 0 if idle         pilot_power_w
signal   (L, K)     gain of the wanted signal, 1/W                        Coefficients.signal
c, z     (L, K, L)  coherent and non-coherent interference gains, 1/W
F        (LK, LK)   all interference gains, victim first, 1/W             interference
xi       (L, K)     SINR target                                           target_se
need     (L, K)     xi / signal: watts per unit of noise, 1/a
rho      (L, K)     power, W                                              power
S, P     (L,)       a BS's total power and its budget, W                  max_power_w
theta    (L, K, L)  root of the interference that BS i causes at (l, k)   exact
belief   (L, K, L)  what BS l takes theta to be, the paper's theta-tilde  believed
lam      (L, K, L)  price of theta <= belief, W                           prices
mu, nu              prices that a BS pays, and norm of those it earns
pivot               1 - sum of need z in a cell: 0 where no power will do
u, U                a user's beliefs times the root of its need; |u|^2
r        (K,)       norm of a user's beliefs
y        (K,)       multiplier of a user's SINR constraint, W; Y is y / need
======== ========== ===================================================== ====================

The interior-point literature also wants s, z, lambda and mu. Here they are `slack`, `dual`,
`scaled` and `centre`.
"""
