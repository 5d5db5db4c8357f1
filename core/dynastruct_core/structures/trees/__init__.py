"""Cardinal trees (section 7 of the compact dictionaries paper), as one record for every eight nodes."""
