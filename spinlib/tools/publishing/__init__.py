"""Publish the book.

`website` builds the site, with the Sphinx extensions `links` and `source`. `pdf` prints it.
"""
