"""The Dynastruct server and its command line."""
