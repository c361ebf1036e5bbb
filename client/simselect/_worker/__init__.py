"""A worker: its leases, and the loops that take a study to its end."""
