"""Turn a user's NumPy function into a tape, and check that the tape is that function.

`function` calls it on the `operands`, which record a `graph` of operations, once for each way through its branches.
`lowering` writes the graph as a tape. `numpy_calls` answers NumPy's functions, and `stand_in` those that never ask.
"""
