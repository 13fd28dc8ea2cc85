"""The per-BS subproblem of Theorem 1, for one BS in each lane."""
