"""What the server and its clients agree on: kinds, operations, columns, limits and errors."""
