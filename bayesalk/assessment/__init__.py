"""From the index to the stock: the catch-at-age model of Subbey et al. (2012)."""
