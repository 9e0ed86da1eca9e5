"""Chemical reaction networks."""
