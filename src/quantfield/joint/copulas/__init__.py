"""The copulas: how the rows' latent levels depend on each other."""
