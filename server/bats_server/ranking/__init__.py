"""Which parts of a text serve a goal, worked out with no model."""
