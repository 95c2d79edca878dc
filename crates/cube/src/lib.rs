//! The lattice: hierarchies, size estimates, choosing and laying out cuboids.
