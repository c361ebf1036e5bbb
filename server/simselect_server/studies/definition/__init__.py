"""What a study is: its designs, its settings and its seeds."""
