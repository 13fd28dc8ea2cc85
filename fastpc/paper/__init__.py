"""The paper's comparison, built on the public API: `experiments` measure, and `figures` draw."""
