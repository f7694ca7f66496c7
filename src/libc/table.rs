//! The rows.

use super::Model;

/// The model of the library function with this linker name.
pub fn model(_name: &str) -> Option<Model> {
    None
}
