"""The indices of many surveys, computed as one batch that can be resumed."""
