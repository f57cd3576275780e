"""Driving a run: which chain runs where, when to stop, and what to do when something dies."""
