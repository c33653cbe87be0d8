"""The exact twin of a model: rational grids over histograms."""
