//! The informed-separation codec.
