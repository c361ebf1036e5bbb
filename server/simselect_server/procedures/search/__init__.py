"""`search`: the best of more designs than can be run, by learning across neighbours."""
