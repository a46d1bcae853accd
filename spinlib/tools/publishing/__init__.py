"""Publish the book.

`website` builds the site, with the Sphinx extensions `links`, `search` and `source`.
`pdf` prints it.
"""
