"""From a formula and a table to validated arrays."""
