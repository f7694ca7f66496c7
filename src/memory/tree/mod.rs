//! Trees: a count of blocks, and a template for each kind of block in them.
//!
//! ```text
//! p -> tree of n blocks -+-> variant { kind = 0, number }
//!                        +-> variant { kind = 1, left -> subtree, right -> subtree }
//!                        +-> variant { kind = 2, count = c, items -> [ c x -> subtree ] }
//! ```
//!
//! This is an inductive predicate of separation logic whose rules are read off the heap, as in Guo,
//! Vachharajani and August, *Shape Analysis with Inductive Recursion Synthesis*. Each block fits one
//! *variant*, and owns a copy of what that variant owns. A *subtree* is a node that stands for a tree
//! with the same variants. Its count is 1, or 0 where the link is null.
//!
//! A tree may have one *hole*: a link that leads out of it, to where a cursor has got. The way there
//! takes only *open* subtrees, and each link on it counts as not null. As with a list segment, a pointer
//! to an empty tree stands for the pointer that leaves it, which is null if there is no hole.
//!
//! Variants and subtrees are owned nodes of the graph, so all that walks the graph sees them. Soundness
//! rests on three rules. A block is folded in only if one pointer leads to it. No pointer to a subtree is
//! ever dropped: what would do so fails, or turns the whole tree into a site summary. And two variants
//! never share a summary symbol, since their blocks do not come in pairs.

mod fold;
mod species;
mod unfold;

pub use fold::Roots;
pub use species::Forestry;

use super::value::Piece;
use super::{Contents, Fill, Link, Links, Memory, Node, NodeId, Pointer, Shape, Target, offset_of};

/// Where a tree keeps the pointer that leaves it. The cells after that point to its variants.
pub(super) const EXIT: Links = Links { next: Link { cell: 0, landing: 0 }, back: None };

/// A block with all that it owns, short of the links to its kin.
#[derive(Default)]
struct Body {
    /// The block itself comes first, and each other one after its owner.
    blocks: Vec<NodeId>,
    branches: Vec<Branch>,
}

/// A link in a body.
struct Branch {
    pointer: Pointer,
    child: NodeId,
    /// Whether it stands for a link in each element of an array or a list.
    in_template: bool,
    /// Whether it is exactly one link, in every execution.
    is_certain: bool,
}

/// The node to whose start a pointer certainly points.
fn plain_target(pointer: &Pointer) -> Option<NodeId> {
    let is_plain = pointer.is_present()
        && offset_of(&pointer.offset) == Some(0)
        && pointer.window.is_none()
        && !pointer.displaced;
    match pointer.target()? {
        Target::Node(id @ NodeId::Fresh(_)) if is_plain => Some(id),
        _ => None,
    }
}

impl Node {
    pub fn is_tree(&self) -> bool {
        matches!(self.shape, Shape::Tree { .. })
    }

    pub(super) fn is_subtree(&self) -> bool {
        matches!(self.shape, Shape::Subtree { .. })
    }

    /// Whether it stands for null if it is empty, and never for another pointer.
    pub(super) fn is_whole_tree(&self) -> bool {
        self.shape == Shape::Tree { hole: false } || self.is_subtree()
    }

    /// The variants of a tree.
    pub fn variants(&self) -> Vec<NodeId> {
        let cells = self.contents.fields.iter().filter(|field| field.start != EXIT.next.cell);
        cells.flat_map(|field| field.nodes()).collect()
    }

    /// Makes these the variants of a tree that has no hole.
    pub(super) fn set_variants(&mut self, variants: &[NodeId], width: u64) {
        self.contents = Contents::filled(Fill::Uninitialized);
        self.contents.set(EXIT.next.cell, width, Pointer::null().into());
        for (&id, place) in variants.iter().zip(1..) {
            self.contents.set(place * width, width, Pointer::to(Target::Node(id), 0).into());
        }
    }
}

impl Memory {
    /// The body of a block. It takes in owned nodes and private ones. `is_private` is told whether
    /// the pointer is a single one, with no other target.
    fn body(
        &self,
        root: NodeId,
        is_kin: &dyn Fn(NodeId, &Node) -> bool,
        is_private: &dyn Fn(NodeId, bool) -> bool,
    ) -> Body {
        let (mut body, mut pending) = (Body::default(), vec![(root, true, false)]);
        body.blocks.push(root);
        while let Some((id, exists, repeats)) = pending.pop() {
            let see = &mut |piece: Piece<'_>, inner: bool| {
                let Piece::Pointer(pointer) = piece else { return };
                let in_template = repeats || inner;
                let is_certain = exists && !in_template;
                for (child, node) in pointer.nodes().filter_map(|id| Some((id, self.get(id)?))) {
                    let is_sole = !in_template && pointer.target().is_some();
                    if is_kin(child, node) {
                        let pointer = pointer.clone();
                        body.branches.push(Branch { pointer, child, in_template, is_certain });
                    } else if !body.blocks.contains(&child)
                        && (node.owned || is_private(child, is_sole))
                    {
                        body.blocks.push(child);
                        let exists = is_certain && pointer.is_present() && node.is_live_object();
                        // The subtrees in a tree of another type are its own.
                        pending.extend((!node.is_tree()).then_some((child, exists, in_template)));
                    }
                }
            };
            self.node(id).visit(see, false);
        }
        body
    }

    /// The body of a variant, whose branches lead to its subtrees.
    fn variant_body(&self, id: NodeId) -> Body {
        self.body(id, &|_, node| node.is_subtree(), &|_, _| false)
    }

    fn subtrees_in(&self, variants: &[NodeId]) -> Vec<NodeId> {
        let branches = variants.iter().flat_map(|&id| self.variant_body(id).branches);
        branches.map(|branch| branch.child).collect()
    }

    /// Whether a subtree would be lost with the pointer to this node.
    pub(super) fn leads_to_subtree(&self, id: NodeId) -> bool {
        self.get(id)
            .filter(|node| node.owned && !node.is_tree())
            .is_some_and(|node| node.is_subtree() || !self.variant_body(id).branches.is_empty())
    }

    /// The tree that a node gives its shape to: as a variant, or on the way to a subtree.
    pub(super) fn tree_around(&self, id: NodeId) -> Option<NodeId> {
        self.get(id).filter(|node| node.owned && !node.is_tree())?;
        let holds = |&variant: &NodeId| {
            let Body { blocks, branches } = self.variant_body(variant);
            variant == id
                || branches.iter().any(|branch| branch.child == id)
                || blocks.contains(&id) && self.leads_to_subtree(id)
        };
        let mut trees = self.nodes().filter(|entry| entry.1.is_tree());
        trees.find(|entry| entry.1.variants().iter().any(holds)).map(|entry| entry.0)
    }

    /// The trees with all that they own.
    pub(super) fn tree_nodes(&self) -> Vec<NodeId> {
        let trees = self.nodes().filter(|entry| entry.1.is_tree());
        let whole = |(id, tree)| self.owned_by(tree).into_iter().chain([id]);
        trees.flat_map(whole).collect()
    }

    /// Whether a register points to a tree.
    pub fn holds_tree(&self) -> bool {
        self.held().into_iter().any(|id| self.get(id).is_some_and(Node::is_tree))
    }

    /// The nodes that registers point to.
    fn held(&self) -> Vec<NodeId> {
        let values = self.frames.iter().flat_map(|frame| frame.iter());
        values.flat_map(|entry| entry.1.nodes()).collect()
    }

    /// No memory holds more blocks of a tree than this.
    fn most_blocks(&self) -> i128 {
        self.setting.largest_block() / i128::from(self.setting.pointer_bytes / 2)
    }
}
