"""Starting a sealed Ray on this machine, or joining a cluster."""
