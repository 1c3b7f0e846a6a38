"""JSON and JSON Lines: strictly as samples, or as a table whose columns are its keys."""
