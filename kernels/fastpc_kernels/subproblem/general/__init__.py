"""The subproblem for any gains, limits and penalty, where cones have any length."""
