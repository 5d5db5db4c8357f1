"""How a call reaches an engine: over HTTP, or inside this process."""
