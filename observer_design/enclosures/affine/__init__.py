"""Enclose a list of operations on a box, by evaluating it on affine forms. docs/soundness/ derives each step.

The `interpreter` walks a `tape`. Each operation gives a `plane` around its result, from which `form` builds the next
form. The operations are in `arithmetic`, `curves`, `trigonometry` and `piecewise`. All of it is compiled, once for all
tapes.
"""
