"""Reading a study: its file, its keys, and the checks of the whole."""
