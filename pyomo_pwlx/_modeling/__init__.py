"""The Pyomo side: the component, the transformations, and rows written into a model."""
