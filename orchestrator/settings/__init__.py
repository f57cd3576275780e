"""Settings from flags, a TOML file or Python keywords. Start at `config.load_config`.

Each setting is declared once, as a field of a *group*, which is a Pydantic model. Settings are *flat* while they are
still one dictionary from name to value, not yet divided among the groups.
"""
