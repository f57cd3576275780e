"""Making a store from an ensemble that another program drew, and auditing its plans."""
