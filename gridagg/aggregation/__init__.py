"""From a model to the law of its total: one module per method."""
