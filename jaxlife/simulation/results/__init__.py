"""What a study found: its figures, the ranks of its methods, and the notes that go with them."""
