"""From bytes to arrays, one module per format."""
