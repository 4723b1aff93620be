"""BVH: a hierarchy of joints, and a row of Euler angles for each frame."""
