//! The pointer layer.
