"""The engine of one process. Read `engine.py`, then `instance.py`."""
