"""Forests oriented by the Dancing-Walk algorithm of Bender, Kopelowitz, Kuszmaul, Porat and Stein."""
