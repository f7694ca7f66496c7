//! The checks on every access to memory.
//!
//! In order: the pointer is not null, it is initialized, its block is live, and the bytes lie in the
//! member and in the block. Of a block that is not tracked, only what earlier accesses have shown is
//! known, and what the pre-analysis guarantees. The other checks stay open.

use super::{Attempt, Step};
use crate::checks::{Direction, Span, Subject};
use crate::findings::{Cause, Rule};
use crate::ir::Operand;
use crate::memory::{Node, NodeId, Pointer, Shape, Source, Storage, Target, Window};
use crate::numeric::{Constraint, Linear};
use crate::pointer::Guarantee;
use crate::program::Check;
use crate::state::cause_of;

/// What a checked pointer leads to.
#[derive(Clone, Debug)]
pub struct Access {
    /// The object, unless it is not tracked or the check has failed.
    pub block: Option<NodeId>,
    pub pointer: Pointer,
    /// Where the values in a block that is not tracked come from. `None` after a failed check.
    pub untracked: Option<Source>,
    pub subject: Subject,
    /// The pointer's operand, and its position among the instruction's.
    pub operand: (Operand, usize),
}

fn why_untracked(pointer: &Pointer) -> Cause {
    match pointer.target() {
        Some(Target::Unknown(source)) if cause_of(source) != Cause::Widening => cause_of(source),
        _ => Cause::UnknownPointer,
    }
}

impl Step<'_, '_> {
    /// Checks that `length` bytes can be accessed through an operand.
    pub fn access(
        &mut self,
        operand: Operand,
        position: usize,
        length: &Linear,
        direction: Direction,
    ) -> Attempt<Access> {
        if let Some(access) = self.access_device(operand, position, length, direction)? {
            return Ok(access);
        }
        let mut access = self.enter_block(operand, position, direction)?;
        let room = self.guarantee(operand).room;
        let has_room = room > 0 && self.state.memory.at_most(length, u64::from(room));
        if let Some(id) = access.block.filter(|_| has_room && access.subject.contractual) {
            let size = self.state.memory.node(id).size.clone();
            self.state.memory.know(Constraint::at_most(&access.pointer.offset + length, size));
        }
        match access.untracked {
            Some(_) => self.bound_untracked(&access, length, has_room)?,
            None => self.bound(&mut access, length)?,
        }
        Ok(access)
    }

    /// A traced path goes on past faults, where the pre-analysis no longer holds.
    fn guarantee(&self, operand: Operand) -> Guarantee {
        let guarantee = self.env.context.facts.guarantee(self.site.function, operand);
        if self.env.is_tracing() { Guarantee::default() } else { guarantee }
    }

    /// Checks that an operand points into a live block.
    pub fn enter(
        &mut self,
        operand: Operand,
        position: usize,
        direction: Direction,
    ) -> Attempt<Access> {
        let access = self.enter_block(operand, position, direction)?;
        if access.untracked.is_some() {
            self.alarm(&[Rule::BufferOverrun], why_untracked(&access.pointer));
        }
        Ok(access)
    }

    /// The same, but the bounds of a block that is not tracked are left to the caller.
    fn enter_block(
        &mut self,
        operand: Operand,
        position: usize,
        direction: Direction,
    ) -> Attempt<Access> {
        let pointer = self.block_pointer(operand)?;
        let subject =
            Subject { pointer: Some(operand), direction: Some(direction), ..Subject::default() };
        let mut access =
            Access { block: None, pointer, untracked: None, subject, operand: (operand, position) };
        if !self.require(
            Rule::NullDereference,
            Constraint::at_most(1, &access.pointer.present),
            &access.subject,
        )? {
            return Ok(access);
        }
        match access.pointer.target() {
            Some(Target::Node(id)) => self.enter_node(id, &mut access)?,
            Some(Target::Uninitialized) => self.fail(Rule::UninitializedPointer, &access.subject),
            Some(Target::Unknown(source)) => {
                let cause = why_untracked(&access.pointer);
                match self.guarantee(operand).is_live {
                    true => self.pass(Rule::UseAfterFree, false),
                    false => self.alarm(&[Rule::UseAfterFree], cause),
                }
                match &access.pointer.ends {
                    Some([start, end]) if self.state.memory.less(start, end) => {
                        self.pass(Rule::UninitializedPointer, false)
                    }
                    _ => self.alarm(&[Rule::UninitializedPointer], cause),
                }
                access.untracked = Some(source.max(Source::Approximate));
            }
            _ => {
                self.alarm(&[Rule::UseAfterFree], Cause::UnknownPointer);
                access.untracked = Some(Source::Outside);
            }
        }
        Ok(access)
    }

    fn enter_node(&mut self, id: NodeId, access: &mut Access) -> Attempt<()> {
        self.env.touch(self.state, id);
        let node = self.state.memory.node(id);
        access.subject = Subject {
            origin: Some(node.origins[0]),
            freed: node.freed,
            contractual: node.storage == Storage::Caller,
            ..access.subject.clone()
        };
        let is_news = access.subject.contractual && !node.vouched;
        let is_freed_input = |(other, node): (NodeId, &Node)| {
            other != id && matches!(other, NodeId::Input(_)) && node.freed.is_some()
        };
        if is_news
            && matches!(id, NodeId::Input(_))
            && self.env.is_exported()
            && self.state.memory.nodes().any(is_freed_input)
        {
            (self.state.assumes_no_aliasing, self.recorder.results.assumed_no_aliasing) =
                (true, true);
        }
        self.pass_if_live(Rule::UninitializedPointer, id, is_news);
        let contractual = is_news && !self.guarantee(access.operand.0).is_live;
        if self.require_live(
            id,
            Rule::UseAfterFree,
            &Subject { contractual, ..access.subject.clone() },
        )? {
            if is_news && matches!(id, NodeId::Input(_)) {
                self.state.memory.node_mut(id).vouched = true;
            }
            let writes = access.subject.direction == Some(Direction::Write);
            access.block = Some(self.state.memory.open(id, access.operand.1, writes));
        }
        Ok(())
    }

    /// Checks that the block has not been freed.
    pub fn require_live(&mut self, id: NodeId, rule: Rule, subject: &Subject) -> Attempt<bool> {
        let node = self.state.memory.node(id);
        let exists = Constraint::at_most(1, &node.count);
        match (node.shape, node.freed) {
            (Shape::Summary, Some(_)) => self.alarm(&[rule], Cause::Shape),
            (_, Some(_)) if !self.require(rule, exists.clone(), subject)? => return Ok(false),
            (_, Some(_)) => {}
            (_, None) => self.pass_if_live(rule, id, subject.contractual),
        }
        let node = self.state.memory.node(id);
        if node.shape == Shape::Object
            && (node.freed.is_some() || node.count.as_constant().is_none())
        {
            self.state.memory.know(exists);
            let node = self.state.memory.node_mut(id);
            (node.count, node.freed) = (1.into(), None);
        }
        Ok(true)
    }

    /// Checks that `length` bytes lie within the block, and within the member that the pointer
    /// was derived from.
    pub fn bound(&mut self, access: &mut Access, length: &Linear) -> Attempt<()> {
        let Some(id) = access.block else { return Ok(()) };
        if !self.require_in_member(access, length)? {
            access.block = None;
            return Ok(());
        }
        let before = match self.env.inputs.block(id) {
            Some(block) if !self.state.memory.at_most(0, &access.pointer.offset) => {
                block.before.into()
            }
            _ => Linear::default(),
        };
        self.env.inputs.declare(&mut self.state.memory, &before);
        let ends = [-before.clone(), self.state.memory.node(id).size.clone()];
        if !self.require_between(access, length, ends, false)? {
            access.block = None;
            return Ok(());
        }
        // An input's size is any, so what is proved of it holds. That of a list's node is assumed.
        self.pass(
            Rule::BufferOverrun,
            access.subject.contractual && !matches!(id, NodeId::Input(_)),
        );
        if before.as_constant().is_none() {
            // The bytes before an input are not tracked.
            if access.subject.direction == Some(Direction::Write) {
                self.state.memory.clobber(id, Source::Approximate, &|_| true);
            }
            (access.block, access.untracked) = (None, Some(Source::Approximate));
        }
        Ok(())
    }

    /// Checks an access to a block that is not tracked. It is within the block if it lies between
    /// earlier accesses, since an execution ends at its first fault.
    fn bound_untracked(&mut self, access: &Access, length: &Linear, has_room: bool) -> Attempt<()> {
        let pointer = &access.pointer;
        if matches!(pointer.target(), Some(Target::Unknown(_)))
            && !self.require_in_member(access, length)?
        {
            return Ok(());
        }
        let mut is_within = pointer.ends.is_some();
        for condition in
            pointer.ends.iter().flat_map(|ends| conditions(&pointer.offset, length, ends))
        {
            if !self.state.memory.holds(&condition) {
                is_within = false;
                self.state.memory.know(condition.clone());
                if condition.expression().terms().len() > 1 {
                    self.state.memory.remember(condition);
                }
            }
        }
        match is_within || has_room {
            true => self.pass(Rule::BufferOverrun, false),
            false => self.alarm(&[Rule::BufferOverrun], why_untracked(pointer)),
        }
        Ok(())
    }

    pub(super) fn require_in_member(&mut self, access: &Access, length: &Linear) -> Attempt<bool> {
        let Some(Window { start, end, outer }) = access.pointer.window.clone() else {
            return Ok(true);
        };
        // A trailing array ends with its block, which is checked next.
        let end = end.unwrap_or_else(|| &access.pointer.offset + length);
        for ends in outer.into_iter().chain([[start, end]]) {
            if !self.require_between(access, length, ends, true)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Judges whether an access stays between two offsets, and says whether any execution does.
    fn require_between(
        &mut self,
        access: &Access,
        length: &Linear,
        ends: [Linear; 2],
        member: bool,
    ) -> Attempt<bool> {
        let (offset, [start, end]) = (&access.pointer.offset, &ends);
        let span =
            Span { offset: offset - start, length: length.clone(), capacity: end - start, member };
        let contractual = access.subject.contractual && !member;
        let subject = Subject { span: Some(span), contractual, ..access.subject.clone() };
        let check = Check { site: self.site, rule: Rule::BufferOverrun };
        for condition in conditions(offset, length, &ends) {
            if !self.require_part(check, condition, &subject)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn conditions(offset: &Linear, length: &Linear, [start, end]: &[Linear; 2]) -> [Constraint; 2] {
    [Constraint::at_most(offset + length, end), Constraint::at_most(start, offset)]
}
