//! Taking the root off a tree, and giving a tree up for a site summary.
//!
//! The root fits one of the variants, and the hole lies under one of its open links, so there is a case
//! for each. Every subtree of the root then becomes a tree with a copy of all the variants. Their counts
//! sum to one less, unless some lie in an array or a list: those are only known to be what they must.

use super::{Branch, EXIT};
use crate::memory::{Memory, Node, NodeId, Shape, Source, Target};
use crate::numeric::{Constraint, Domain, Linear};

/// A variant, with the index of its branch that leads to the hole.
type Case = (NodeId, Option<usize>);

impl Memory {
    /// There are none if the hole may lie under some element of an array or a list.
    fn root_cases(&self, id: NodeId) -> Vec<Case> {
        let tree = self.node(id);
        if tree.is_whole_tree() {
            return tree.variants().into_iter().map(|variant| (variant, None)).collect();
        }
        let mut cases = Vec::new();
        for variant in tree.variants() {
            for (index, branch) in self.variant_body(variant).branches.iter().enumerate() {
                match self.node(branch.child).shape {
                    Shape::Subtree { open: true } if !branch.is_certain => return Vec::new(),
                    Shape::Subtree { open: true } => cases.push((variant, Some(index))),
                    _ => {}
                }
            }
        }
        cases
    }

    /// In how many ways a tree that has a block can be unfolded. If in none, it has become a summary.
    pub fn count_root_cases(&mut self, id: NodeId) -> usize {
        if !self.node(id).is_whole_tree() {
            self.close_hole(id, &self.degrees());
        }
        let count = self.root_cases(id).len();
        if count == 0 {
            self.summarize_tree(id);
        }
        count
    }

    /// Keeps the executions of one case, in which the pointers to the tree point to an object.
    pub fn unfold(&mut self, id: NodeId, case: usize) {
        let (variant, path) = self.root_cases(id)[case];
        let exit = self.exit(id, EXIT.next);
        let (mut tree, width) = (self.remove(id), self.setting.pointer_bytes);
        tree.set_variants(&tree.variants(), width);
        let first_name = self.setting.names.get();
        let root = self.instantiate(&Node { owned: false, ..self.node(variant).clone() });
        self.insert(id, Node { escaped: root.escaped.or(tree.escaped), ..root });

        // The root's own blocks are those that have just been made.
        let is_copy = |id, _| matches!(id, NodeId::Fresh(name) if name >= first_name);
        let branches = self.body(id, &|_, node| node.is_subtree(), &is_copy).branches;
        let counts = self.share_out(&tree.count, &branches, path);
        for (index, (branch, count)) in branches.iter().zip(counts).enumerate() {
            let is_last = index + 1 == branches.len();
            let mut child = if is_last { tree.clone() } else { self.duplicate(&tree) };
            if path == Some(index) {
                child.contents.set(EXIT.next.cell, width, exit.clone().into());
            } else if path.is_some() {
                self.seal(&child.variants(), false);
                child.shape = Shape::Tree { hole: false };
            }
            let owned = self.node(branch.child).owned;
            self.insert(branch.child, Node { count, owned, ..child });
        }
        if branches.is_empty() {
            self.discard(&tree);
        }
    }

    /// The counts of the subtrees of a tree that has `total` blocks.
    fn share_out(
        &mut self,
        total: &Linear,
        branches: &[Branch],
        path: Option<usize>,
    ) -> Vec<Linear> {
        let (mut left, mut counts) = (total - 1, Vec::new());
        let is_exact = branches.iter().all(|branch| branch.is_certain);
        for (index, branch) in branches.iter().enumerate() {
            let (present, most) = (self.node(branch.child).count.clone(), self.most_blocks());
            let least = Linear::from(i32::from(path != Some(index) && self.at_most(1, &present)));
            let count = match branch.is_certain {
                true if is_exact && index + 1 == branches.len() => left.clone(),
                true => self.fresh(Source::Approximate, 0, &left),
                false if branch.in_template => self.fresh(Source::Summary, 0, most),
                false => self.fresh(Source::Approximate, 0, most),
            };
            self.know(Constraint::at_most(least, &count));
            if path == Some(index) {
                self.know(Constraint::at_most(1, &present));
            } else if !branch.in_template && self.is_telling(&present) {
                self.confine(&count, &present, &present * most);
            }
            if branch.is_certain {
                left = left - &count;
            }
            counts.push(count);
        }
        if is_exact {
            self.know(Constraint::equal(left, 0));
        }
        counts
    }

    /// Whether more is known of a link's presence than that it is 1, or that it is 0 or 1.
    fn is_telling(&self, present: &Linear) -> bool {
        let is_related = |symbol| {
            let uses = self.nodes.iter().flat_map(|entry| &entry.1.digest().symbols);
            let facts = self.numbers.constraints_on(symbol);
            uses.filter(|own| **own == symbol).count() > 1
                || facts.iter().any(|fact| fact.expression().terms().len() > 1)
        };
        match self.quick_range(present) {
            (1, _) => false,
            (_, most) => most == 0 || present.dims().any(is_related),
        }
    }

    /// Moves all the blocks of a tree into one summary, and what they own into others.
    pub(in crate::memory) fn summarize_tree(&mut self, id: NodeId) -> NodeId {
        let name = NodeId::Summary(self.node(id).origins[0]);
        let exit = self.exit(id, EXIT.next);
        for subtree in self.subtrees_in(&self.node(id).variants()) {
            if self.node(subtree).shape == (Shape::Subtree { open: true }) {
                self.forward(Target::Node(subtree), &0.into(), &exit, false);
            }
            self.dissolve(subtree, id);
        }
        let tree = self.dissolve(id, name);
        for variant in tree.variants() {
            self.disown(self.node(variant).contents.nodes());
            self.detach(variant);
            let node = self.remove(variant);
            self.absorb(name, Node { escaped: node.escaped.or(tree.escaped), ..node });
        }
        name
    }

    /// Removes a tree or a subtree, whose blocks another node stands for from now on.
    fn dissolve(&mut self, id: NodeId, heir: NodeId) -> Node {
        if !self.at_most(1, &self.node(id).count) {
            self.bypass(id, EXIT, false);
        }
        self.retarget(id, |_| Target::Node(heir));
        self.remove(id)
    }
}
