"""Statistics on plain arrays. Inside this layer, time is the last axis."""
