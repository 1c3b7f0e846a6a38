"""Text files: their encodings, and their lines as rows of cells."""
