"""Creating, extending, stopping and deleting studies, and importing into them."""
