"""Hash maps whose memory is close to that of the raw keys and values."""
