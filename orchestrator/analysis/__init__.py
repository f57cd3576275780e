"""An ensemble of plans, and the scores that reports and exports compute from it."""
