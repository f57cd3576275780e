"""The report's figures. Each carries its own warnings, since a figure gets copied out of its page."""
