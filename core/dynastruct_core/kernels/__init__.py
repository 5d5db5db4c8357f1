"""What all structures share: the compiler front, intrinsics, hashing and growable arrays."""
