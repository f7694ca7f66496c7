//! The frontend layer.
