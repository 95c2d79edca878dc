//! The segment: Z-ordered, bit-sliced columns under a pCube tree.
