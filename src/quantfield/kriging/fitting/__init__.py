"""From options and a sample to estimates. Nothing that predicts imports this package."""
