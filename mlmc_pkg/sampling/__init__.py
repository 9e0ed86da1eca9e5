"""Drawing blocks of samples, and storing them as shards."""
