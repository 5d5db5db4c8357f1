"""What each kind declares: its config, stats, operations and stored records."""
