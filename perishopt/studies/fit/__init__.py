"""From a sales history to a sheet of parameters.

`history` reads the lines, `periods` sums them and judges the gaps, `demand` and `decay` estimate
each item, `verdicts` decides what the estimates can support, and `sheet` writes the rows.
"""
