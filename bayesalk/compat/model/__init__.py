"""Earlier import paths of what a term of one's own needs. New code takes it from `bayesalk.lgm`."""
