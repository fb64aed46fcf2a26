"""The marginal model: every quantile plane at once, never crossing."""
