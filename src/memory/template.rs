//! Templates: one description for many blocks or elements.
//!
//! After Gopan, DiMaio, Dor, Reps and Sagiv, *Numeric Domains with Summarized Dimensions*. A
//! template is written in summary symbols. Reading from it expands them and writing to it folds
//! them, always all together, which keeps the relations between the fields of one element. A
//! template may own nodes, of which each element then has a copy.

use rustc_hash::FxHashMap;

use super::align::{Resolution, Side};
use super::symbols::is_summary;
use super::value::{Piece, Rewrite};
use super::zip::{Mode, Zip};
use super::{Event, Memory, Node, NodeId, Pointer, Source};
use crate::numeric::{Dim, Domain, Linear};

/// New names for some symbols and nodes.
#[derive(Default)]
pub(super) struct Renaming {
    pub symbols: FxHashMap<Dim, Dim>,
    pub nodes: FxHashMap<NodeId, NodeId>,
}

impl Rewrite for Renaming {
    fn expression(&mut self, expression: &mut Linear) {
        if expression.dims().any(|symbol| self.symbols.contains_key(&symbol)) {
            *expression =
                expression.substitute(|symbol| self.symbols.get(&symbol).map(|&new| new.into()));
        }
    }

    fn pointer(&mut self, pointer: &mut Pointer) {
        for target in &mut pointer.targets {
            *target = target.map_node(|id| self.nodes.get(&id).copied().unwrap_or(id));
        }
        pointer.sort_targets();
    }
}

/// The summary symbols and owned nodes of a template, each with whether it lies in an inner one.
#[derive(Default)]
struct Bound {
    symbols: Vec<(Dim, bool)>,
    nodes: Vec<(NodeId, bool)>,
}

/// One of the two things that a fold describes together.
pub(super) struct Foldee {
    pub node: Node,
    /// Whether it is a template already, and not one block.
    pub template: bool,
}

impl Memory {
    fn bound_in(&self, node: &Node, inner: bool, bound: &mut Bound) {
        let see = &mut |piece: Piece<'_>, inner: bool| match piece {
            Piece::Expression(expression) => {
                bound
                    .symbols
                    .extend(expression.dims().filter(|&s| is_summary(s)).map(|s| (s, inner)));
            }
            Piece::Pointer(pointer) => {
                for id in pointer.nodes() {
                    let child = self.get(id).filter(|child| child.owned);
                    if let Some(child) =
                        child.filter(|_| bound.nodes.iter().all(|seen| seen.0 != id))
                    {
                        bound.nodes.push((id, inner));
                        self.bound_in(child, inner, bound);
                    }
                }
            }
        };
        node.visit(see, inner);
    }

    fn bound(&self, template: &Node) -> Bound {
        let mut bound = Bound::default();
        self.bound_in(template, false, &mut bound);
        bound.symbols.sort_unstable();
        bound.symbols.dedup_by_key(|entry| entry.0);
        bound
    }

    /// One of the blocks that a template describes, with its own copy of what it owns.
    pub(super) fn instantiate(&mut self, template: &Node) -> Node {
        self.expand(template, false)
    }

    /// A second template for the same set of values.
    pub(super) fn duplicate(&mut self, template: &Node) -> Node {
        self.expand(template, true)
    }

    fn expand(&mut self, template: &Node, as_template: bool) -> Node {
        let bound = self.bound(template);
        let mut copy = template.clone();
        if bound.symbols.is_empty() && bound.nodes.is_empty() {
            return copy;
        }
        // A traced path never folds, so its templates describe real inputs.
        let scalar = if self.setting.tracing { Source::Exact } else { Source::Approximate };
        let copy_of = |&(symbol, inner): &(Dim, bool)| {
            (
                symbol,
                self.setting.symbol(if inner || as_template { Source::Summary } else { scalar }),
            )
        };
        let pairs: Vec<(Dim, Dim)> = bound.symbols.iter().map(copy_of).collect();
        self.numbers.expand(&pairs);
        for (_, symbol) in pairs.iter().filter(|pair| Source::of(pair.1) == Source::Exact) {
            for fact in self.numbers.constraints_on(*symbol) {
                self.record(|| Event::Known(fact));
            }
        }
        let nodes = bound.nodes.iter().map(|entry| (entry.0, self.setting.node_id())).collect();
        let mut renaming = Renaming { symbols: pairs.into_iter().collect(), nodes };
        for (id, inner) in bound.nodes {
            let mut child = self.node(id).clone();
            child.owned = inner || as_template;
            child.rewrite(&mut renaming);
            self.insert(renaming.nodes[&id], child);
        }
        copy.rewrite(&mut renaming);
        copy
    }

    /// The nodes that a template owns, at any depth.
    pub(super) fn owned_by(&self, template: &Node) -> Vec<NodeId> {
        self.bound(template).nodes.into_iter().map(|entry| entry.0).collect()
    }

    /// Removes what a template owns, when it turns out to describe no block.
    pub(super) fn discard(&mut self, template: &Node) {
        for id in self.owned_by(template) {
            self.remove(id);
        }
    }

    /// One template for both, which takes over what they own. With `owning`, it fails if what
    /// they point to does not line up. Without, they must own nothing, and it cannot fail.
    pub(super) fn fold(&mut self, left: &Foldee, right: &Foldee, owning: bool) -> Option<Node> {
        let mut zip = Zip::new([self, self], Mode::Fold, owning);
        let scope = zip.template_scope([left.template, right.template]);
        let mut result = zip.blocks(&left.node, &right.node, scope).ok()?;
        let mut output = zip.finish().ok()?;

        let mut old: Vec<Dim> = [left, right]
            .iter()
            .flat_map(|side| self.bound(&side.node).symbols)
            .map(|s| s.0)
            .collect();
        let mut resolution = Resolution::of_fold(&self.setting, &output.slots);
        result.rewrite(&mut resolution);
        for id in output.consumed {
            self.remove(id);
        }
        for (id, mut node) in std::mem::take(&mut output.nodes) {
            node.rewrite(&mut resolution);
            self.insert(id, node);
        }

        let still_bound = self.bound(&result).symbols;
        old.retain(|symbol| still_bound.iter().all(|entry| entry.0 != *symbol));
        let (mut assignments, mut pairs) = (Vec::new(), Vec::new());
        let [lefts, rights] = [Side::Left, Side::Right].map(|side| resolution.assignments(side));
        for ((symbol, kept), (_, added)) in lefts.into_iter().zip(rights) {
            let other = self.setting.symbol(Source::Summary);
            assignments.extend([(symbol, kept), (other, added)]);
            pairs.push((symbol, other));
        }
        if !pairs.is_empty() {
            self.numbers.assign(&assignments);
            self.numbers.retain(&|symbol| !old.contains(&symbol));
            self.numbers.fold(&pairs);
        }
        output.ties.iter().for_each(|sum| self.numbers.assume(&resolution.tie(sum)));
        for lost in output.lost {
            self.escape(lost, Source::Approximate);
        }
        Some(result)
    }

    /// Gives a node summary symbols of its own, once it is no longer part of the template whose
    /// symbols it shared. Relations with that template held for each element, and so must go.
    pub(super) fn detach(&mut self, id: NodeId) {
        for symbol in self.summary_symbols(&[id]) {
            self.rename_apart(&[id], &[symbol]);
        }
    }

    /// The same for a template with the nodes that it owns, which keep their relations.
    pub(super) fn detach_together(&mut self, nodes: &[NodeId]) {
        self.rename_apart(nodes, &self.summary_symbols(nodes));
    }

    fn summary_symbols(&self, nodes: &[NodeId]) -> Vec<Dim> {
        let all = nodes.iter().filter_map(|id| self.stored(*id)).flat_map(|s| &s.digest().symbols);
        let mut symbols: Vec<Dim> = all.copied().filter(|&symbol| is_summary(symbol)).collect();
        symbols.sort_unstable();
        symbols.dedup();
        symbols
    }

    /// Gives symbols new names in some nodes, and keeps their relations with no other summary symbol.
    fn rename_apart(&mut self, nodes: &[NodeId], symbols: &[Dim]) {
        let copy = |&symbol: &Dim| (symbol, self.setting.symbol(Source::Summary));
        let mut renaming =
            Renaming { symbols: symbols.iter().map(copy).collect(), ..Renaming::default() };
        for &symbol in symbols {
            for fact in self.numbers.constraints_on(symbol) {
                if fact.expression().dims().all(|own| symbols.contains(&own) || !is_summary(own)) {
                    let copy_of = |own| renaming.symbols.get(&own).map(|&copy| copy.into());
                    self.numbers.assume(&fact.map(|expression| expression.substitute(copy_of)));
                }
            }
        }
        nodes.iter().for_each(|&id| self.node_mut(id).rewrite(&mut renaming));
    }
}
