//! Finds a loop invariant with each numeric domain. It needs no LLVM:
//!
//!     cargo run --no-default-features --example loop_invariant
//!
//! The loop is figure 1 of Wu, Chen and Wang, "An Abstract Domain to Infer Symbolic Ranges over
//! Nonnegative Parameters": `x = n; while (x <= 2*n) x = choice() ? x + 2 : 2*x + 1;`

use heapbound::numeric::{Constraint, Dim, Domain, Kind, Linear, Numbers};

// The parameter has the lower index, so the bounds of `x` are given in terms of it.
const N: Dim = Dim::new(0);
const X: Dim = Dim::new(1);

/// The states after one more round of the loop.
fn round<D: Domain>(head: &D) -> D {
    let mut then = head.clone();
    then.assume(&Constraint::at_most(X, Linear::from(N) * 2));
    let mut otherwise = then.clone();
    then.assign(&[(X, Linear::from(X) + 2)]);
    otherwise.assign(&[(X, Linear::from(X) * 2 + 1)]);
    then.join(&otherwise)
}

fn invariant<D: Domain>(mut entry: D) -> D {
    entry.assume(&Constraint::at_most(0, N));
    entry.assign(&[(X, N.into())]);
    let mut head = entry.clone();
    loop {
        let next = round(&head);
        if next.leq(&head) {
            return head.narrow(&entry.join(&next));
        }
        head = head.widen(&next, &[]);
    }
}

fn main() {
    let name = |dim| if dim == N { "n" } else { "x" };
    for kind in [Kind::Intervals, Kind::Ranges, Kind::Octagons, Kind::Polyhedra] {
        let head = invariant(Numbers::top(kind));
        let facts: Vec<_> = head.constraints_on(X).iter().map(|c| c.display_with(name)).collect();
        println!("{kind:?}: {}", facts.join(", "));
    }
}
