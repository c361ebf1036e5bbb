"""Published rules that share out a fixed budget."""
