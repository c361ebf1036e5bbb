"""A study's life: its definition, asks, tells, leases, failures, seeds and results."""
