"""Any executable as a simulator: its arguments, its process, and its last line."""
