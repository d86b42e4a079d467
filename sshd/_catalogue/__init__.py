"""The stationary points that a landscape or a path has met, and whether a point is among them."""
