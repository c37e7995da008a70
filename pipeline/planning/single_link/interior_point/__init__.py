"""The joint problem (the paper's P3, P5 and P7, in any mix) by a primal-dual interior-point method.

The unknowns `v` are each free task's bits above its least, and the bits sent in each epoch. The objective
`f` is a sum of one convex term for each (objective.py), and every constraint of `Problem` but the battery
is a linear inequality with a slack (inequalities.py):

    minimise f(v)   subject to   slack = G v + h >= 0

The optimality conditions, with one `dual` for each inequality, are

    slope - G' dual = 0,   slack - (G v + h) = 0,   slack * dual = 0,   slack >= 0,   dual >= 0

where `slope` is the gradient of `f`. Call the first two left sides `gradient` (it is the Lagrangian's) and
`residual`. A step aims each product at a small `target` in place of 0. Linearised, with the diagonal
`curvature` of `f`, the conditions give the Newton system

    (curvature + G' scaling G) dv = G' shift - gradient             (newton.py)
    slack's step = G dv - residual,   dual's step = shift - scaling * G dv

    scaling = dual / slack,   shift = (target - slack * dual) / slack + scaling * residual

Each iteration solves it twice, first with no target, which shows what target is within reach (mehrotra.py).
The start widens some limits by an `excess`, so `residual` is that excess times the share that is `left`.
"""
