"""What two kinds or more are built from. Nothing here imports a kind."""
