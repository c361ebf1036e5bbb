"""Reading a study: its answer, its pace and its history."""
