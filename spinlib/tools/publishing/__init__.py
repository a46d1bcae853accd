"""Publish the book.

`website` builds the site, with the Sphinx extensions `links`, `listings`, `solutions` and `source`.
`pdf` prints it.
"""
