"""What lets a clone, whose three main folders lie beside `cyclewalk/`, be installed and linted as one package."""
