//! What the source states through `heapbound.h`.

use super::Library;
use crate::findings::Assumption;
use crate::ir::Operand;
use crate::libc::Builtin;
use crate::memory::{
    Contents, Fill, Int, Label, Link, Links, NodeId, Part, Pointer, Shape, Source, Storage, Target,
    Value, Written, offset_of,
};
use crate::numeric::{Constraint, Linear};
use crate::semantics::{Attempt, Interrupt};

impl Library<'_, '_, '_> {
    pub(super) fn annotation(&mut self, builtin: Builtin) -> Attempt<Value> {
        self.step.recorder.results.assumptions.insert(Assumption::Annotations);
        match builtin {
            Builtin::AssumeSize => self.assume_size()?,
            Builtin::AssumeLength => self.assume_length()?,
            Builtin::AssumeElements => self.assume_elements()?,
            _ => {
                let test = self.step.test(self.operand(0))?;
                if !self.step.settle(test)? {
                    return Err(Interrupt::Dead);
                }
            }
        }
        Ok(Value::LOST)
    }

    /// Puts a new pointer in the first argument's variable, if that held one that is not tracked.
    fn adopt(&mut self, pointer: Pointer) {
        if let Operand::Register(register) = self.operand(0) {
            self.step.assign(register, pointer.into());
        }
    }

    fn assume_size(&mut self) -> Attempt<()> {
        let (pointer, bytes) = (self.step.block_pointer(self.operand(0))?, self.size(1)?);
        if self.step.settle(Constraint::at_most(1, &bytes))? {
            self.step.memory().know(Constraint::at_most(1, &pointer.present));
        }
        match pointer.target() {
            Some(Target::Node(id)) => {
                self.step.env.touch(self.step.state, id);
                let node = self.step.state.memory.node(id);
                if node.shape == Shape::Object {
                    let fact = Constraint::at_most(&pointer.offset + bytes, &node.size);
                    self.step.memory().know(fact);
                }
            }
            Some(Target::Unknown(source)) => {
                let largest = self.step.env.setting.largest_block();
                let size =
                    self.step.memory().fresh(source.max(Source::Approximate), bytes, largest);
                let mut node = self.step.provided(size, source);
                node.regions =
                    self.step.env.context.facts.points_to(self.step.site.function, self.operand(0));
                node.storage = Storage::Caller;
                let id = self.step.memory().add(node);
                self.adopt(Pointer {
                    present: pointer.present,
                    ..Pointer::to(Target::Node(id), 0)
                });
            }
            _ => {}
        }
        Ok(())
    }

    fn assume_length(&mut self) -> Attempt<()> {
        let (cell, size, length) = (self.size(1)?, self.size(2)?, self.size(3)?);
        let (pointer, width) =
            (self.step.loose_pointer(self.operand(0)), self.step.env.setting.pointer_bytes);
        let Some(cell) = offset_of(&cell) else { return Ok(()) };
        let is_given = |target: Target| match target {
            Target::Node(id @ NodeId::Input(_)) => self.step.state.memory.get(id).is_none(),
            _ => matches!(target, Target::Unknown(_)),
        };
        if !pointer.target().is_some_and(is_given) {
            let counted = self.step.state.memory.list_length(&pointer, cell);
            counted
                .into_iter()
                .for_each(|counted| self.step.memory().know(Constraint::equal(counted, &length)));
            return Ok(());
        }
        let mut list = self.step.provided(size, Source::Parameter);
        list.regions =
            self.step.env.context.facts.points_to(self.step.site.function, self.operand(0));
        list.contents.set(cell, width, Pointer::null().into());
        (list.storage, list.count) = (Storage::Caller, length);
        list.shape = Shape::Segment(Links { next: Link { cell, landing: 0 }, back: None });
        let id = self.step.memory().add(list);
        self.adopt(Pointer::to(Target::Node(id), 0));
        Ok(())
    }

    fn assume_elements(&mut self) -> Attempt<()> {
        let (count, stride) = (self.size(1)?, self.size(2)?);
        let (low, high) =
            (self.step.number(self.operand(3), true)?, self.step.number(self.operand(4), true)?);
        let pointer = self.step.block_pointer(self.operand(0))?;
        let (Some(stride @ (1 | 2 | 4 | 8)), Some(Target::Node(id))) =
            (offset_of(&stride), pointer.target())
        else {
            return Ok(());
        };
        self.step.env.touch(self.step.state, id);
        if self.step.state.memory.node(id).shape != Shape::Object
            || !self.step.settle(Constraint::at_most(1, &count))?
        {
            return Ok(());
        }
        let signed = !self.step.state.memory.at_most(0, &low);
        let value = self.step.memory().fresh(Source::Summary, low, high);
        let element = Contents {
            fill: Fill::LOST,
            ..Contents::of_cells(vec![(
                0..stride,
                Int::exact(value, 8 * stride as u32, signed).into(),
            )])
        };
        let contents =
            Contents::of_array(stride, vec![Part::many(0.into(), element, Label::Untouched)]);
        let length: Linear = count * i128::from(stride);
        self.step.memory().install(id, &pointer, &length, contents)?;
        self.step.memory().note_write(id, &pointer, &length, &Written::Unknown, 1);
        Ok(())
    }
}
