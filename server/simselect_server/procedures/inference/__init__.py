"""From evidence to gaps, intervals and a confidence."""
