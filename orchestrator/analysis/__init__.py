"""An ensemble of plans, and the scores that reports and exports take of it."""
