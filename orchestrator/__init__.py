"""Everything across chains and toward the user."""
