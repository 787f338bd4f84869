"""The engines, which propagate a set that contains the estimation error.

Each holds only constants, and its steps turn one state into a new one.
"""
