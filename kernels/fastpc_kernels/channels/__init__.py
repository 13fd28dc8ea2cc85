"""From a scenario to gains, and from gains to the terms of the SINR."""
