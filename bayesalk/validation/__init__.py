"""Which key predicts best, and whether Laplace agrees with NUTS."""
