"""A stored run as reports and exports see it: which draws count, what they measure, and how they were made."""
