"""Turn a user's NumPy function into a list of operations (a tape), and check that the tape is that function.

The module `function` calls it once for each way through its branches, on objects from `operands` that record a graph of
operations. `lowering` writes the graph as a tape. `numpy_calls` handles NumPy's functions on those objects, and
`stand_in` the calls that NumPy does not dispatch to them.
"""
