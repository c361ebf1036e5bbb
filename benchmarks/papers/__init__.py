"""The papers' experiments, rerun on the product's own procedures."""
