"""The asv suites. They import nothing but fastpc and what it depends on."""
