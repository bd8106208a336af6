"""From channel files to checked links.

`formats` opens any file as the same kind of tree (`contents`). `lookup` finds the variables in it, `layout`
and `extras` name their axes, `links` reads them in our convention, and `summary` checks and hashes them.
`description` and `doubts` tell the user what was understood. `channel_set` is the way in.
"""
