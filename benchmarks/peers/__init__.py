"""What fastpc is measured against, each in the best formulation that we found for it."""
