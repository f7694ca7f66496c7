//! The analysis, as the command and the tests call it.

pub use crate::driver::{Progress, analyze, explain};
pub(crate) use crate::driver::{Store, analyze_with};
pub use crate::explain::Query;
pub use crate::program::{Allocator, Deallocator, DomainChoice, Error, Feature, Options};
