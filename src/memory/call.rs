//! Handing a callee only what it can reach, and grafting its result back.
//!
//! The caller's pointers into that part are its *cutpoints*. The callee holds them in a frame of
//! their own, which it never touches, so that the caller learns where they lead afterwards.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::symbols::is_summary;
use super::template::Renaming;
use super::value::{Piece, Rewrite};
use super::{Frame, Int, Memory, NodeId, Pointer, Source, Storage, Target, Value};
use crate::ir::Register;
use crate::numeric::{Dim, Domain, Linear};

/// What a caller has handed over.
pub struct Handover {
    nodes: Vec<NodeId>,
    cutpoints: Vec<Pointer>,
}

/// With more cutpoints than this, the states of a recursion would grow with its depth.
const MOST_CUTPOINTS: usize = 6;
/// The registers of the cutpoints' frame: the cutpoints, the inputs' symbols, then the results.
const FIRST_SYMBOL: u32 = 1 << 8;
const FIRST_RESULT: u32 = 1 << 20;

struct Substitution<F>(F);

impl<F: FnMut(Dim) -> Option<Linear>> Rewrite for Substitution<F> {
    fn expression(&mut self, expression: &mut Linear) {
        *expression = expression.substitute(&mut self.0);
    }
}

impl Memory {
    /// The nodes that pointers lead to from `start`, in an order that does not depend on names.
    fn discovered(&self, start: Vec<NodeId>) -> Vec<NodeId> {
        let (mut found, mut pending) = (Vec::new(), start);
        pending.reverse();
        while let Some(id) = pending.pop() {
            if let Some(stored) = self.stored(id).filter(|_| !found.contains(&id)) {
                found.push(id);
                pending.extend(stored.digest().targets.iter().rev());
            }
        }
        found
    }

    /// The callee's state: `depth` empty frames, the cutpoints' frame, and what the `arguments`
    /// reach. There is none if they reach the locals of a frame at that depth or deeper.
    pub fn hand_over(&self, arguments: &[Value], depth: u32) -> Option<(Self, Handover)> {
        let shared = self.select(|id, node| node.is_exposed() || matches!(id, NodeId::Summary(_)));
        let nodes =
            self.discovered(arguments.iter().flat_map(Value::nodes).chain(shared).collect());
        let is_deep = |id: &NodeId| match self.node(*id).storage {
            Storage::Stack(frame) => frame >= depth && !self.node(*id).is_dead(),
            _ => false,
        };
        let mut ends: Vec<(usize, Target)> = Vec::new();
        let see = &mut |piece: Piece<'_>, _| {
            if let Piece::Pointer(pointer) = piece {
                let rank = |target: &Target| {
                    nodes.iter().position(|id| {
                        Some(*id) == target.node()
                            && matches!(id, NodeId::Fresh(_) | NodeId::Summary(_))
                    })
                };
                ends.extend(
                    pointer.targets.iter().filter_map(|target| Some((rank(target)?, *target))),
                );
            }
        };
        self.visit_frames(see);
        self.nodes()
            .filter(|entry| !nodes.contains(&entry.0))
            .for_each(|entry| entry.1.visit(see, false));
        ends.sort_unstable();
        ends.dedup();
        if nodes.iter().any(is_deep) || ends.len() > MOST_CUTPOINTS {
            return None;
        }
        let cutpoint = |&(rank, target): &(usize, Target)| {
            let links = self.node(nodes[rank]).links();
            let link = links.and_then(|links| {
                if matches!(target, Target::Last(_)) { links.back } else { Some(links.next) }
            });
            Pointer::to(target, link.map_or(0, |link| link.landing))
        };
        let cutpoints: Vec<Pointer> = ends.iter().map(cutpoint).collect();
        let mut callee = self.clone();
        callee.evict(|id| !nodes.contains(&id));
        callee.frames = vec![Rc::default(); depth as usize];
        let held = cutpoints
            .iter()
            .zip(0..)
            .map(|(pointer, index)| (Register::from_u32(index), pointer.clone().into()));
        callee.frames.push(Rc::new(Frame(held.collect())));
        Some((callee, Handover { nodes, cutpoints }))
    }

    /// How many cutpoints a callee's state holds in the frame at this depth.
    pub fn cutpoint_count(&self, depth: u32) -> usize {
        self.frames[depth as usize].0.len()
    }

    /// Keeps the state's symbols alive in the cutpoints' frame, so that results can relate to them.
    pub fn pin_symbols(&mut self, depth: u32) {
        let mut symbols: Vec<Dim> =
            self.mentioned().into_iter().filter(|symbol| !is_summary(*symbol)).collect();
        symbols.sort_unstable();
        for (symbol, index) in symbols.into_iter().zip(FIRST_SYMBOL..) {
            self.set_root(
                (depth, Register::from_u32(index)),
                Some(Int::modular(symbol.into(), 64).into()),
            );
        }
    }

    /// Holds a callee's results in the cutpoints' frame, which is the innermost again.
    pub fn hold_results(&mut self, results: Vec<Value>) {
        for (value, index) in results.into_iter().zip(FIRST_RESULT..) {
            self.set_register(Register::from_u32(index), value);
        }
    }

    /// The results that [`Self::hold_results`] was given, as they now are.
    pub fn held_results(&self) -> Vec<Value> {
        let frame = self.frames.last().into_iter().flat_map(|frame| frame.iter());
        frame
            .filter(|entry| entry.0.as_u32() >= FIRST_RESULT)
            .map(|entry| entry.1.clone())
            .collect()
    }

    /// Replaces what was handed over by a state in which the callee has returned, and gives its
    /// results. `binding` says what the symbols of the callee's input are to the caller.
    pub fn graft(
        &mut self,
        handover: &Handover,
        output: &Self,
        binding: &dyn Fn(Dim) -> Option<Linear>,
    ) -> Vec<Value> {
        let mut frame = output.frames.last().map_or_else(Vec::new, |frame| frame.0.clone());
        let is_pinned =
            |entry: &&(Register, Value)| (FIRST_SYMBOL..FIRST_RESULT).contains(&entry.0.as_u32());
        let pinned = frame.iter().filter(is_pinned).filter_map(|entry| {
            if let Value::Int(int) = &entry.1 { int.value.as_dim() } else { None }
        });
        let mut values: FxHashMap<Dim, Linear> =
            pinned.filter_map(|symbol| Some((symbol, binding(symbol)?))).collect();
        let setting = self.setting.clone();
        let substitution = &mut Substitution(|symbol: Dim| {
            let is_parameter = setting.parameters.borrow().contains(&symbol);
            (!is_parameter).then(|| {
                values
                    .entry(symbol)
                    .or_insert_with(|| setting.symbol(Source::of(symbol)).into())
                    .clone()
            })
        });
        let fresh = output.nodes().map(|entry| entry.0).filter(|id| matches!(id, NodeId::Fresh(_)));
        let renaming = &mut Renaming {
            nodes: fresh.map(|id| (id, setting.node_id())).collect(),
            ..Renaming::default()
        };
        for fact in output.numbers.constraints() {
            self.numbers.assume(&fact.map(|expression| expression.substitute(&mut substitution.0)));
        }
        self.evict(|id| handover.nodes.contains(&id));
        for (id, node) in output.nodes() {
            let mut node = node.clone();
            node.rewrite(substitution);
            node.rewrite(renaming);
            self.insert(renaming.nodes.get(&id).copied().unwrap_or(id), node);
        }
        for (_, value) in &mut frame {
            value.rewrite(substitution);
            value.rewrite(renaming);
        }
        for (before, (_, after)) in handover.cutpoints.iter().zip(&frame) {
            let after = after
                .to_pointer()
                .unwrap_or_else(|| Pointer::to(Target::Unknown(Source::Approximate), 0));
            self.forward(before.targets[0], &before.offset, &after, true);
        }
        frame
            .into_iter()
            .filter(|entry| entry.0.as_u32() >= FIRST_RESULT)
            .map(|entry| entry.1)
            .collect()
    }
}
