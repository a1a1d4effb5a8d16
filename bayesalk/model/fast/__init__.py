"""The fast path: the model's derivatives in closed form, with no PyMC."""
