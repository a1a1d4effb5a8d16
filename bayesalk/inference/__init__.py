"""Nested Laplace and NUTS for latent Gaussian models. Nothing here knows about fish."""
