"""Second-order Taylor models inside intervals: what an expression can be on each of many boxes.

With each variable at the middle of its range plus e times half its width, for some e in [-1, 1],
a model says that the value lies between LOW and HIGH, and within ERROR of

    CENTRE + sum of g_i e_i + sum over i > j of h_ij e_i e_j + sum of h_ii (e_i^2 - 1/2).

The interval is the tighter on a wide box. The polynomial sees terms cancel, so that its error
shrinks with the cube of the width. Each variable has a share of that error, which tells a search
where to branch. With no h this is affine arithmetic. Every result is padded for rounding.
docs/taylor-models.md derives each remainder. To read the code, start with enclose.py and layout.py.

Makino and Berz, Taylor models and other validated functional inclusion methods, International
Journal of Pure and Applied Mathematics 4(4), 2003. de Figueiredo and Stolfi, Affine arithmetic:
concepts and applications, Numerical Algorithms 37, 2004.
"""
