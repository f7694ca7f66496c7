//! Comparing pointers.
//!
//! Two pointers into one block compare as their offsets, and pointers to two live nodes are unequal. That
//! holds only where one node is one block and two nodes are two, so wherever a summary, an input, a
//! freed block or an address that has wrapped around could break it, the result is unknown.

use super::integers::relation;
use super::{Attempt, Step};
use crate::ir::{Operand, Predicate};
use crate::memory::{NodeId, Pointer, Shape, Source, Storage, Target};
use crate::numeric::Constraint;

impl Step<'_, '_> {
    fn unknown_test(&mut self, source: Source) -> Constraint {
        Constraint::at_most(self.once(0, |step| step.state.memory.fresh(source, 0, 1)), 0)
    }

    pub(super) fn compare_pointers(
        &mut self,
        predicate: Predicate,
        left: Operand,
        right: Operand,
    ) -> Attempt<Constraint> {
        if !matches!(predicate, Predicate::Equal | Predicate::NotEqual) {
            let (left, right) = (self.pointer(left)?, self.pointer(right)?);
            let same = left.targets == right.targets
                && left.target().is_none_or(|target| self.is_one_block(target));
            let present = |pointer: &Pointer| self.state.memory.at_most(1, &pointer.present);
            return Ok(
                match same
                    && (left.present == right.present && !left.displaced && !right.displaced
                        || present(&left) && present(&right)
                        || self.is_input(&left) && left.present == right.present)
                {
                    true => self.compare_offsets(predicate, left, right)?,
                    false => self.unknown_test(Source::Approximate),
                },
            );
        }
        let equal = self.equality(left, right)?;
        Ok(if predicate == Predicate::Equal { equal } else { equal.negate() })
    }

    /// Compares two pointers into one block.
    fn compare_offsets(
        &mut self,
        predicate: Predicate,
        left: Pointer,
        right: Pointer,
    ) -> Attempt<Constraint> {
        for pointer in [&left, &right].into_iter().filter(|pointer| pointer.far) {
            for near in self.nearness(pointer) {
                if !self.settle(near)? {
                    return Ok(self.unknown_test(Source::Approximate));
                }
            }
        }
        Ok(relation(predicate, left.offset, right.offset))
    }

    fn is_input(&self, pointer: &Pointer) -> bool {
        matches!(pointer.target(), Some(Target::Node(NodeId::Input(_))))
    }

    fn is_one_block(&self, target: Target) -> bool {
        target.node().is_some_and(|id| {
            self.state.memory.get(id).is_none_or(|node| node.shape != Shape::Summary)
        })
    }

    fn null_test(&mut self, operand: Operand) -> Attempt<Constraint> {
        let loose = self.loose_pointer(operand);
        let is_plain = |target: &Target| {
            target.node().is_none_or(|id| {
                self.state.memory.get(id).is_none_or(|node| node.links().is_none())
            })
        };
        let pointer =
            if loose.targets.iter().all(is_plain) { loose } else { self.pointer(operand)? };
        let absent = Constraint::at_most(&pointer.present, 0);
        // What was never initialised may really be null or not.
        if pointer.targets.contains(&Target::Uninitialized) {
            return Ok(self.unknown_test(Source::Exact));
        }
        if pointer.is_null() {
            return Ok(Constraint::Zero(pointer.offset));
        }
        if pointer.displaced && self.settle(absent.clone())? {
            return Ok(self.unknown_test(Source::Approximate));
        }
        Ok(absent)
    }

    fn equality(&mut self, left: Operand, right: Operand) -> Attempt<Constraint> {
        for (one, other) in [(left, right), (right, left)] {
            if self.value(one).as_constant() == Some(0) {
                return self.null_test(other);
            }
        }
        // Such as `MAP_FAILED`.
        if let [Some(one), Some(other)] = [left, right].map(|side| self.value(side).as_constant()) {
            return Ok(Constraint::equal(one, other));
        }
        self.pointer(left)?;
        let second = self.pointer(right)?;
        let first = self.pointer(left)?;
        let truth = |truth: bool| Constraint::at_most(i32::from(!truth), 0);
        let (Some(target), Some(rival)) = (first.target(), second.target()) else {
            return Ok(match [&first, &second].map(Pointer::is_null) {
                [true, true] => Constraint::equal(first.offset, second.offset),
                _ if [&first, &second].iter().any(|p| {
                    self.state.memory.at_most(1, &p.present) && p.nodes().next().is_some()
                }) =>
                {
                    truth(false)
                }
                _ => self.unknown_test(Source::Approximate),
            });
        };
        if target == rival && first.present == second.present && self.is_one_block(target) {
            return self.compare_offsets(Predicate::Equal, first, second);
        }
        if let Some(source) = self.may_alias(target, rival).or(self.may_alias(rival, target)) {
            return Ok(self.unknown_test(source));
        }
        match [
            self.settle(Constraint::at_most(1, &first.present))?,
            self.settle(Constraint::at_most(1, &second.present))?,
        ] {
            [false, false] if first.displaced || second.displaced => {
                Ok(self.unknown_test(Source::Approximate))
            }
            [false, false] => Ok(truth(true)),
            [true, true] if target == rival => {
                self.compare_offsets(Predicate::Equal, first, second)
            }
            // The two ends of a segment are one block if it has only one.
            [true, true] if target.node().is_some() && target.node() == rival.node() => {
                self.state.memory.materialize(target);
                self.equality(left, right)
            }
            _ => Ok(truth(false)),
        }
    }

    /// Why the graph cannot tell whether two targets are one block, if it cannot.
    fn may_alias(&self, target: Target, rival: Target) -> Option<Source> {
        let is_exposed = |id: NodeId| {
            let exposed = self.state.memory.select(|_, node| node.is_exposed());
            self.state.memory.get(id).is_none()
                || self.state.memory.reachable(exposed).contains(&id)
        };
        match (target, rival) {
            (Target::Unknown(source), _) => {
                rival.node().is_none_or(is_exposed).then_some(source.max(Source::Approximate))
            }
            (Target::Uninitialized, _) | (Target::Handle, Target::Handle) => {
                Some(Source::Approximate)
            }
            (Target::Node(NodeId::Summary(_)), _) if target == rival => Some(Source::Approximate),
            (
                Target::Node(NodeId::Input(_)),
                Target::Node(NodeId::Input(_) | NodeId::Global(_))
                | Target::Function(_)
                | Target::Handle,
            ) if target != rival => Some(Source::Approximate),
            // The linker may merge one literal with the tail of another.
            (Target::Node(NodeId::Global(one)), Target::Node(NodeId::Global(other)))
                if one != other =>
            {
                [one, other]
                    .iter()
                    .all(|&global| self.env.context.program.globals[global].name.is_none())
                    .then_some(Source::Approximate)
            }
            // A new block may have a freed one's address. A list's nodes were live at once.
            (Target::Node(old @ NodeId::Fresh(_)), Target::Node(new @ NodeId::Fresh(_)))
                if old != new =>
            {
                let [old, new] = [old, new].map(|id| self.state.memory.node(id));
                let is_list =
                    old.record == new.record && !self.env.setting.links_of(old.record).is_empty();
                (self.is_librarys(old) && self.is_librarys(new)
                    || old.freed.is_some()
                        && old.storage == Storage::Heap
                        && new.storage == Storage::Heap
                        && !is_list
                        && !self.has_moved_to(old, new))
                .then_some(Source::Approximate)
            }
            (Target::Node(NodeId::Input(_)), Target::Node(id @ NodeId::Fresh(_))) => {
                (self.state.memory.node(id).storage == Storage::Caller)
                    .then_some(Source::Approximate)
            }
            _ => None,
        }
    }
}
