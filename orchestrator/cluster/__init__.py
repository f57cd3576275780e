"""Starting a private ("sealed") Ray on this machine, or joining a cluster."""
