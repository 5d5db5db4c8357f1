"""Simplicial meshes (section 8 of the compact dictionaries paper), as one record for each vertex."""
