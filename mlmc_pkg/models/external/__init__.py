"""Users' own simulators."""
