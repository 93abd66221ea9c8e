"""Series that are used voxel by voxel or vertex by vertex, for seed maps."""
