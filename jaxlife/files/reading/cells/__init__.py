"""What the text of a cell can stand for: a number, a date, a duration or a word. Private."""
