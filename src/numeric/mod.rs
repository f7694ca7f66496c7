//! Numeric abstract domains over exact rationals. They need no LLVM and know nothing of programs.
//!
//! A state is a set of points that give a value to every [`Dim`]. [`Domain`] is the interface of
//! [`Intervals`], [`Ranges`], [`Octagons`] and [`Polyhedra`], and of [`Numbers`], which chooses
//! among them at run time. States share structure, so cloning one is cheap; they are not `Send`.
//!
//! ```
//! use heapbound::numeric::{Constraint, Dim, Domain, Linear, Ranges};
//!
//! // for (i = 0; i < n; i++)
//! let (n, i) = (Dim::new(0), Dim::new(1));
//! let mut head = Ranges::default();
//! head.assume(&Constraint::at_most(0, n));
//! head.assign(&[(i, 0.into())]);
//! loop {
//!     let mut next = head.clone();
//!     next.assume(&Constraint::less(i, n));
//!     next.assign(&[(i, Linear::from(i) + 1)]);
//!     if next.leq(&head) {
//!         break;
//!     }
//!     head = head.widen(&next, &[]);
//! }
//! head.assume(&Constraint::less(i, n).negate());
//! assert!(head.entails(&Constraint::equal(i, n)));
//! ```

#![warn(missing_docs)]

#[macro_use]
mod macros;

mod congruence;
mod constraint;
mod dim_map;
mod domain;
mod elimination;
mod encoding;
mod grouped;
mod interval;
mod intervals;
mod linear;
mod number;
mod numbers;
mod parametric;
mod product;
mod ranges;
mod simplex;

use std::cell::Cell;

pub use constraint::Constraint;
pub use domain::Domain;
pub use grouped::{Grouped, Octagons, Polyhedra};
pub use interval::Interval;
pub use intervals::Intervals;
pub use linear::{Dim, Linear};
pub use number::Number;
pub use numbers::{Kind, Numbers};
pub use parametric::ParametricRange;
pub use ranges::Ranges;

thread_local! {
    static WORK: Cell<u64> = const { Cell::new(0) };
}

/// The number of elementary steps that this module has taken on the current thread.
///
/// It only grows, and the same operations always add the same amount, so the difference between
/// two readings serves as a budget that does not depend on the machine.
pub fn work() -> u64 {
    WORK.get()
}

#[inline]
fn charge(steps: usize) {
    WORK.set(WORK.get() + steps as u64);
}
