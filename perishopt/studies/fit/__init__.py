"""From a sales history to a sheet of parameters.

`run` has the steps: `history` reads the lines, `periods` sums them, `gaps` finds the days on offer,
`shelf` and `demand` estimate, `items` and `pooling` decide what that supports, and `sheet`
lays out the rows.
"""
