"""The sampler, which sees only a dimension and a log density with its gradient."""
