//! Pointers: making and moving them.
//!
//! A pointer is a set of targets, a number that says whether it is null, and a linear offset. Moving it is
//! no check. Selecting an array member narrows its window, which the access is then checked against.

use super::{Attempt, Interrupt, Step};
use crate::ir::{self, Extent, Operand, Operator};
use crate::memory::{
    Fill, Grid, Node, NodeId, Pointer, Shape, Source, Storage, Target, Value, Window, constant_of,
    offset_of,
};
use crate::numeric::{Constraint, Linear};
use crate::program::AllocationSite;

impl Step<'_, '_> {
    /// The value as a pointer whose `present` alone says whether it is null.
    pub(super) fn normal_pointer(&mut self, value: Value) -> Value {
        let is_tracing = self.env.is_tracing();
        let is_normal = |pointer: &Pointer| match pointer.targets.last() {
            Some(Target::Unknown(_)) => pointer.ends.is_some() || is_tracing,
            last => last != Some(&Target::Null),
        };
        if value.as_pointer().is_some_and(is_normal) {
            return value;
        }
        let mut pointer = value.to_pointer().unwrap_or_else(|| {
            value
                .nodes()
                .into_iter()
                .for_each(|id| self.state.memory.escape(id, Source::Approximate));
            let unknown = Pointer::to(Target::Unknown(Source::Approximate), 0);
            match &value {
                _ if value.as_constant().is_some() => unknown,
                _ => Pointer {
                    targets: [unknown.targets[0], Target::Null].as_slice().into(),
                    ..unknown
                },
            }
        });
        if pointer.targets.last() == Some(&Target::Null) {
            pointer.targets.pop();
            // Bytes from a file make no usable pointer, so they count as unknown.
            let source =
                if let Value::Fill(fill) = value { fill.source() } else { Source::Approximate };
            let source = if source == Source::Exact { Source::Approximate } else { source };
            pointer.present = if pointer.is_null() {
                0.into()
            } else {
                self.state.memory.fresh(source, 0, &pointer.present)
            };
        }
        if let Some(Target::Unknown(source)) = pointer.target().filter(|_| !is_tracing) {
            let end = |_| self.env.setting.symbol(source.max(Source::Approximate)).into();
            pointer.ends.get_or_insert_with(|| std::array::from_fn(end));
        }
        pointer.into()
    }

    /// An operand as a pointer, with any number of targets.
    pub fn loose_pointer(&mut self, operand: Operand) -> Pointer {
        let value = self.value(operand);
        let normal = self.normal_pointer(value.clone());
        if let Some(register) = operand.register().filter(|_| normal != value) {
            self.state.memory.set_register(register, normal.clone());
        }
        normal.to_pointer().unwrap_or_else(Pointer::null)
    }

    /// An operand as a pointer with at most one target, which is no segment that may be empty.
    pub fn pointer(&mut self, operand: Operand) -> Attempt<Pointer> {
        loop {
            let pointer = self.loose_pointer(operand);
            if let Some(register) = operand.register().filter(|_| pointer.targets.len() > 1) {
                return Err(Interrupt::Targets(register));
            }
            match pointer.target().and_then(Target::node) {
                Some(id @ NodeId::Fresh(_)) if self.state.memory.settle_segment(id)? => {}
                _ => return Ok(pointer),
            }
        }
    }

    /// The same, and a segment has given up the block that it points to.
    pub fn block_pointer(&mut self, operand: Operand) -> Attempt<Pointer> {
        let pointer = self.pointer(operand)?;
        match pointer.target().and_then(|target| Some((target, target.node()?))) {
            Some((end, id @ NodeId::Fresh(_))) if self.state.memory.node(id).links().is_some() => {
                self.state.memory.materialize(end);
                Ok(self.loose_pointer(operand))
            }
            _ => Ok(self.singled_out(operand, pointer)),
        }
    }

    /// Points a register that points into a summary to a block of its own, where that pays.
    fn singled_out(&mut self, operand: Operand, pointer: Pointer) -> Pointer {
        if let (Some(Target::Node(summary @ NodeId::Summary(_))), Some(register)) =
            (pointer.target(), operand.register())
            && self.is_thorough()
            && self.body.registers[register].variable
            && let Some(id) = self.state.memory.single_out(summary)
        {
            let pointer = Pointer { targets: [Target::Node(id)].into(), ..pointer };
            self.state.memory.set_register(register, pointer.clone().into());
            return pointer;
        }
        pointer
    }

    pub(super) fn offset(&mut self, base: Operand, steps: &[ir::Step]) -> Attempt<Value> {
        let selects_member = steps.iter().any(|step| matches!(step, ir::Step::Field { .. }));
        let loose = self.loose_pointer(base);
        // A member of a segment's block is about to be used, and the block must keep its place.
        let mut pointer = if selects_member && (loose.target().is_some() || self.is_thorough()) {
            self.pointer(base).map(|pointer| self.singled_out(base, pointer))?
        } else {
            loose
        };
        let is_tracked =
            pointer.targets.iter().any(|target| {
                matches!(target, Target::Node(_) | Target::Last(_) | Target::Unknown(_))
            }) || pointer.is_null();
        for step in steps {
            match step {
                _ if !is_tracked => pointer.displaced |= !pointer.is_present(),
                ir::Step::Index { index, stride } => {
                    let distance = self.number(*index, true)? * i128::from(*stride);
                    let is_coarser = pointer.grid.is_none_or(|grid| grid.stride < *stride);
                    if index.register().is_some() && is_coarser && *stride > 0 {
                        let phase = offset_of(&pointer.offset.constant().clone().into())
                            .unwrap_or(0)
                            % stride;
                        pointer.grid = Some(Grid { stride: *stride, phase });
                    }
                    pointer = pointer.shifted(&distance);
                }
                ir::Step::Field { record, offset, extent, .. } => {
                    self.note_record(&pointer, *record);
                    pointer = pointer.shifted(&(*offset).into());
                    pointer.grid = pointer.grid.filter(|grid| {
                        grid.stride >= self.env.context.program.records[*record].size
                    });
                    let start = pointer.offset.clone();
                    pointer.window = match extent {
                        Extent::Block => None,
                        Extent::Array(size) => {
                            Some(Window { end: Some(&start + i128::from(*size)), start })
                        }
                        Extent::Flexible => Some(Window { start, end: None }),
                    };
                }
            }
        }
        Ok(pointer.into())
    }

    fn note_record(&mut self, pointer: &Pointer, record: ir::RecordId) {
        if let Some(id) = pointer
            .target()
            .and_then(Target::node)
            .filter(|_| constant_of(&pointer.offset) == Some(0))
        {
            self.env.touch(self.state, id);
            if self.state.memory.node(id).record.is_none() {
                self.state.memory.node_mut(id).record = Some(record);
            }
        }
    }

    /// Integer arithmetic on an address, where the result still says something.
    pub(super) fn address_arithmetic(
        &mut self,
        operator: Operator,
        left: Operand,
        right: Operand,
    ) -> Attempt<Option<Value>> {
        let is_address = |step: &mut Self, operand| {
            step.value(operand).as_pointer().is_some_and(|p| p.nodes().next().is_some())
        };
        let (address, other) = match (is_address(self, left), is_address(self, right)) {
            (true, true) if operator == Operator::Subtract => return self.distance(left, right),
            (true, false) => (left, right),
            (false, true) if matches!(operator, Operator::Add | Operator::And) => (right, left),
            _ => return Ok(None),
        };
        let pointer = self.loose_pointer(address);
        let (bits, mask) = (self.bits_of(left), self.value(other).as_constant());
        let distance = match (operator, mask) {
            (Operator::Add, _) => self.number(other, true)?,
            (Operator::Subtract, _) => -self.number(other, true)?,
            (Operator::And, Some(mask @ -4096..0)) => {
                self.state.memory.fresh(Source::Approximate, mask + 1, 0)
            }
            (Operator::And, Some(most @ 0..4096))
            | (Operator::UnsignedRemainder, Some(most @ 1..4096)) => {
                let low_bits = self.state.memory.fresh(
                    Source::Approximate,
                    0,
                    most - i128::from(operator != Operator::And),
                );
                return Ok(Some(self.narrowed(low_bits, bits).into()));
            }
            _ => return Ok(None),
        };
        Ok(Some(pointer.shifted(&distance).into()))
    }

    fn distance(&mut self, left: Operand, right: Operand) -> Attempt<Option<Value>> {
        let pointers = [self.pointer(left)?, self.pointer(right)?];
        let present = pointers[0].present == pointers[1].present
            && (pointers[0].is_present()
                || self.settle(Constraint::at_most(1, &pointers[0].present))?)
            || pointers.iter().all(|pointer| self.state.memory.at_most(1, &pointer.present));
        let is_object =
            |id: NodeId| self.state.memory.get(id).is_none_or(|node| node.shape == Shape::Object);
        if !present
            || pointers[0].targets != pointers[1].targets
            || !pointers[0].nodes().all(is_object)
        {
            return Ok(None);
        }
        Ok(Some(
            self.narrowed(&pointers[0].offset - &pointers[1].offset, self.bits_of(left)).into(),
        ))
    }

    pub(super) fn allocate_on_stack(&mut self, count: Operand, stride: u64) -> Attempt<Value> {
        let size = self.number(count, false)? * i128::from(stride);
        // A block that does not fit the address space overflows the stack, and nothing goes on.
        self.state.memory.know(Constraint::at_most(&size, self.env.setting.largest_block()));
        let origin = self.env.names.origin(AllocationSite::Provided(self.site));
        let (storage, regions) = (
            Storage::Stack(self.state.memory.depth()),
            self.env.context.facts.allocated_at(self.site),
        );
        let id =
            self.state.memory.add(Node::new(storage, origin, regions, size, Fill::Uninitialized));
        Ok(Pointer::to(Target::Node(id), 0).into())
    }

    /// Ends the life of the arrays that were made since a mark. They are those whose instruction
    /// follows the mark's, since the two enclose one scope.
    pub(super) fn restore_stack(&mut self, mark: Operand) {
        let mark: Option<Linear> = self
            .value(mark)
            .as_pointer()
            .filter(|p| p.target() == Some(Target::Handle))
            .map(|p| p.offset.clone());
        for id in self.state.locals() {
            let AllocationSite::Provided(site) =
                self.env.names.allocation_site(self.state.memory.node(id).origins[0])
            else {
                continue;
            };
            match mark.as_ref().and_then(offset_of) {
                Some(mark) if u64::from(site.instruction.as_u32()) < mark => {}
                Some(_) if self.state.memory.node(id).shape == Shape::Object => {
                    self.state.memory.release(id, self.site)
                }
                _ => self.state.memory.may_release(id, self.site),
            }
        }
    }
}
