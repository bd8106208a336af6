"""From channel files to checked links.

`formats` opens any file as the same kind of tree (`contents`). `lookup` finds the variables in it, `layout`
names their axes, `links` reads them in our convention, and `survey` checks and hashes them.
"""
