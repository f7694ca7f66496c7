//! Taking a state apart into independent parts, and putting such parts together.
//!
//! A part shares no symbol and no fresh node with any other state. So the state that has the nodes
//! and the facts of several parts describes every combination of what each describes alone.

use std::rc::Rc;

use super::node::Digest;
use super::template::Renaming;
use super::{Frame, Memory, NodeId, Source, Value};
use crate::ir::Register;
use crate::numeric::{Dim, Domain, Linear};

impl Memory {
    /// The nodes that pointers lead to from `start`, short of any global.
    pub fn owned_from(&self, mut pending: Vec<NodeId>) -> Vec<NodeId> {
        let mut found = Vec::new();
        while let Some(id) = pending.pop() {
            if !matches!(id, NodeId::Global(_)) && !found.contains(&id) {
                found.push(id);
                pending.extend(self.stored(id).into_iter().flat_map(|own| &own.digest().targets));
            }
        }
        found
    }

    /// A state of these nodes alone, under new names, whose one register holds `root`. An input
    /// becomes a fresh node, and a parameter a symbol like any other.
    pub fn part(&self, root: Option<Value>, nodes: &[NodeId]) -> Self {
        let mut digest = Digest::default();
        root.iter().for_each(|root| root.visit(&mut |piece, _| digest.add(piece), false));
        let stored = nodes.iter().filter_map(|id| self.stored(*id));
        digest.symbols.extend(stored.flat_map(|own| &own.digest().symbols));
        digest.symbols.sort_unstable();
        digest.symbols.dedup();
        let new_symbol = |old: &Dim| {
            let source = Some(Source::of(*old)).filter(|source| *source != Source::Parameter);
            (*old, self.setting.symbol(source.unwrap_or(Source::Approximate)))
        };
        let renamed = nodes.iter().filter(|id| matches!(id, NodeId::Fresh(_) | NodeId::Input(_)));
        let mut renaming = Renaming {
            symbols: digest.symbols.iter().map(new_symbol).collect(),
            nodes: renamed.map(|id| (*id, self.setting.node_id())).collect(),
        };

        let mut numbers = self.numbers.clone();
        numbers.retain(&|symbol| renaming.symbols.contains_key(&symbol));
        let mut part = Self::new(self.setting.clone());
        for fact in numbers.constraints() {
            let rename = |own: &Linear| own.substitute(|old| Some(renaming.symbols[&old].into()));
            part.numbers.assume(&fact.map(rename));
        }
        for &id in nodes {
            let mut node = self.node(id).clone();
            node.rewrite(&mut renaming);
            part.insert(renaming.nodes.get(&id).copied().unwrap_or(id), node);
        }
        let held = root.map(|mut root| {
            root.rewrite(&mut renaming);
            (Register::from_u32(0), root)
        });
        part.frames.push(Rc::new(Frame(Vec::from_iter(held))));
        part
    }

    /// The root of a part.
    pub fn root(&self) -> Option<&Value> {
        self.register(Register::from_u32(0))
    }

    /// Adds the nodes and the facts of a part, unless it has a node that this state has too.
    pub fn adjoin(&mut self, part: &Self) -> Option<()> {
        for (id, node) in part.nodes() {
            self.get(id).is_none().then(|| self.insert(id, node.clone()))?;
        }
        part.numbers.constraints().iter().for_each(|fact| self.numbers.assume(fact));
        Some(())
    }
}
