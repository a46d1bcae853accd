"""Publish the book.

`website` builds the site, and `pdf` prints it. `guide` runs the commands that the guide shows.
The rest are Sphinx extensions: `instrument`, `links`, `listings`, `repository`, `search`,
`solutions` and `source`.
"""
