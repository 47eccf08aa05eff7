"""The searcher that chooses its points on a model of the whole domain."""
