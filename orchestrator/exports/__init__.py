"""A stored run in other tools' formats, written in constant memory."""
