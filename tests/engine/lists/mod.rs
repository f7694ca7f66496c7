//! Lists and trees by themselves, driven through the memory layer with no C and no engine.

mod concrete;
mod coverage;
mod faults;
mod machine;
mod paper;
mod random;

/// The pointer variables, by number.
type Variable = usize;
const VARIABLES: usize = 4;

/// A statement of the language in Chen et al., *Static analysis of lists by combining shape and
/// numerical abstractions*, with a number and a second link in each node. In a tree, the two
/// links are a node's children.
#[derive(Clone, Copy, Debug)]
enum Statement {
    /// `p = NULL`
    Clear(Variable),
    /// `p = q`
    Copy(Variable, Variable),
    /// `p = new node { value, next: q }`
    Allocate(Variable, i32, Variable),
    /// `p = q->next`
    Follow(Variable, Variable),
    /// `p->next = q`
    Link(Variable, Variable),
    /// `p = q->back`
    FollowBack(Variable, Variable),
    /// `p->back = q`
    LinkBack(Variable, Variable),
    /// `p->value = value`
    Store(Variable, i32),
    /// `free(p)`
    Free(Variable),
}

impl Statement {
    /// The variable that must point to a live node.
    fn dereferenced(self) -> Option<Variable> {
        match self {
            Self::Clear(_) | Self::Copy(..) | Self::Allocate(..) => None,
            Self::Follow(_, p) | Self::Link(p, _) | Self::Store(p, _) | Self::Free(p) => Some(p),
            Self::FollowBack(_, p) | Self::LinkBack(p, _) => Some(p),
        }
    }
}
