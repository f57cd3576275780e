"""Making a plan's districts equal in population, by moving census blocks."""
