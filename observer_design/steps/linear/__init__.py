"""A linear plant, exact or with interval matrices, as steps of any length."""
