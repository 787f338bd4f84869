"""Searches for gains and for certificates. Nothing here is trusted: proof.py and certificate.py judge the results."""
