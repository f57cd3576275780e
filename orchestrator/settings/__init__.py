"""Settings from flags, a TOML file or Python keywords. Each is declared once, in a group."""
