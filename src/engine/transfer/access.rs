//! The checks on every access to memory.

use super::{Attempt, Span, Step, Subject};
use crate::engine::catalog::Check;
use crate::engine::state::cause_of;
use crate::findings::{Cause, Rule};
use crate::ir::Operand;
use crate::memory::{NodeId, Pointer, Shape, Source, Storage, Target};
use crate::numeric::{Constraint, Linear};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Read,
    Write,
}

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

impl Step<'_, '_> {
    /// Checks that `length` bytes can be accessed through an operand.
    pub fn access(
        &mut self,
        operand: Operand,
        position: usize,
        length: &Linear,
        direction: Direction,
    ) -> Attempt<Access> {
        let mut access = self.enter(operand, position, direction)?;
        self.bound(&mut access, length)?;
        Ok(access)
    }

    /// Checks that an operand points into a live block.
    pub fn enter(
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
                let cause = if cause_of(source) == Cause::Widening {
                    Cause::UnknownPointer
                } else {
                    cause_of(source)
                };
                self.doubt(
                    &[Rule::BufferOverrun, Rule::UseAfterFree, Rule::UninitializedPointer],
                    cause,
                );
                access.untracked = Some(source.max(Source::Approximate));
            }
            _ => {
                self.doubt(&[Rule::BufferOverrun, Rule::UseAfterFree], Cause::UnknownPointer);
                access.untracked = Some(Source::Outside);
            }
        }
        Ok(access)
    }

    fn enter_node(&mut self, id: NodeId, access: &mut Access) -> Attempt<()> {
        self.run.touch(self.state, id);
        let node = self.state.memory.node(id);
        access.subject = Subject {
            origin: Some(node.origins[0]),
            freed: node.freed,
            contractual: node.storage == Storage::Caller,
            ..access.subject.clone()
        };
        let is_news = access.subject.contractual && !node.vouched;
        self.pass(Rule::UninitializedPointer, is_news);
        if self.require_live(
            id,
            Rule::UseAfterFree,
            &Subject { contractual: is_news, ..access.subject.clone() },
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
            (Shape::Summary, Some(_)) => self.doubt(&[rule], Cause::Shape),
            (_, Some(_)) if !self.require(rule, exists.clone(), subject)? => return Ok(false),
            (_, Some(_)) => {}
            (_, None) => self.pass(rule, subject.contractual),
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
        let Pointer { offset, window, .. } = access.pointer.clone();
        let member = window.and_then(|window| Some((window.start, window.end?, true)));
        let before = match id {
            NodeId::Input(index) if !self.state.memory.at_most(0, &offset) => {
                self.run.inputs.blocks[index as usize].before.into()
            }
            _ => Linear::default(),
        };
        self.run.inputs.declare(&mut self.state.memory, &before);
        let check = Check { site: self.site, rule: Rule::BufferOverrun };
        for (start, end, member) in member.into_iter().chain([(
            -before.clone(),
            self.state.memory.node(id).size.clone(),
            false,
        )]) {
            let span = Span {
                offset: &offset - &start,
                length: length.clone(),
                capacity: &end - &start,
                member,
            };
            let subject = Subject {
                span: Some(span),
                contractual: access.subject.contractual && !member,
                ..access.subject.clone()
            };
            for condition in
                [Constraint::at_most(&offset + length, end), Constraint::at_most(start, &offset)]
            {
                if !self.require_part(check, condition, &subject)? {
                    access.block = None;
                    return Ok(());
                }
            }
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
}
