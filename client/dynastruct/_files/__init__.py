"""Loading and exporting files. Only `options` and `reports` are imported before a file is used.

source, text, cells     bytes -> unpacked -> UTF-8 -> rows of cells
formats/                one module for each format: -> blocks of named fields, such as source and target
headings, values        which column is which field, and what type its cells have
lists, totals           several values in one cell or in several rows; a closing total
kinds/                  fields -> a kind's config and requests
checking, spool         a whole file is checked, and held, before anything is sent
load, export            the main jobs; `tables` writes for the second, and for these two:
allocate, place         solve a file's problem, and store nothing
about                   what an export says of its instance beyond the items
"""
