"""The compiled walk. Everything that decides machine code is in this package, which is what the cache hashes."""
