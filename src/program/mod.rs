//! What is known before any run: the call graph, orders, liveness, the list of checks, and options.

mod boundary;
mod catalog;
mod constants;
mod context;
mod cycles;
mod entry;
mod liveness;
mod modules;
mod names;
mod options;
mod order;
mod policy;
mod relabel;
mod rivals;
mod stages;
mod usage;
mod wrappers;

pub use boundary::{Member, names_a_length};
pub use catalog::{Check, checks_of, leak_check};
pub use constants::{Image, address};
pub use context::{Context, Outline};
pub use entry::{Entry, Error, Role, entries, roots};
pub use modules::{Module, Operator, modules};
pub use names::{AllocationSite, Names, Stack};
pub use options::{Allocator, Deallocator, DomainChoice, Feature, Options};
pub use order::{Element, Loop};
pub use policy::{Inlining, MOST_CALLEES, Pace, Policy, Weights};
pub use relabel::Relabel;
pub use rivals::Rival;
