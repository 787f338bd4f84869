"""The paper's gain: its LMI and LP, the verdicts, and their proofs."""
