"""What a cube and a network both are: a graph whose vertices and links can fail."""
