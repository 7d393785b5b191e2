"""A site's YAML config: read, validated against its network, and opened."""
