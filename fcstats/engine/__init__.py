"""All-pairs kernels and their result."""
