"""A state's rules that change the map as it is read: each derives a node column or drops edges, and says so."""
