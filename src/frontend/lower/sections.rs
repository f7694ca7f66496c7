//! Linker sections, and the functions that only they lead to.
//!
//! The linker puts the variables of a section side by side, and defines `__start_NAME` and
//! `__stop_NAME` at its ends. In a whole program such a section is lowered to one global, so a walk
//! over it is a walk over an array. Any other section is read by code that the analysis does not
//! see, such as the processor's own dispatch through a vector table.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::Lowering;
use crate::frontend::llvm::{Module, Value};
use crate::ir::{Global, Operand};

/// The functions in these are the program's constructors and destructors.
const HANDLER_SECTIONS: [&str; 2] = [".init_array", ".fini_array"];
/// What `__attribute__((used))` adds a symbol to.
const USED_LISTS: [&str; 2] = ["llvm.used", "llvm.compiler.used"];

impl<'m> Lowering<'m> {
    /// Declares one global for each section that the program walks. A library's users may add
    /// entries of their own, so there the ends stay unknown.
    pub fn lay_out_sections(&mut self, module: &'m Module) {
        if !module.functions().any(|f| f.name() == "main" && !f.is_declaration()) {
            return;
        }
        let mut sections: BTreeMap<String, Vec<Value>> = BTreeMap::new();
        for global in module.globals().filter(|global| !global.is_declaration()) {
            if let Some(section) = global.section() {
                sections.entry(section).or_default().push(global);
            }
        }
        for (section, members) in sections {
            let ends = ["__start_", "__stop_"].map(|prefix| {
                let name = format!("{prefix}{section}");
                module.globals().find(|global| global.is_declaration() && global.name() == name)
            });
            if ends != [None, None] {
                self.declare_section(section, &members, ends);
            }
        }
    }

    fn declare_section(
        &mut self,
        name: String,
        members: &[Value<'m>],
        ends: [Option<Value<'m>>; 2],
    ) {
        let (id, mut size) = (self.program.globals.next_key(), 0_u64);
        for &member in members {
            size = size.next_multiple_of(self.layout.alignment(member).max(1));
            self.globals.insert(member, (id, size as i64));
            size = size.saturating_add(self.layout.size(member.value_type()));
        }
        for (end, offset) in ends.into_iter().zip([0, size as i64]) {
            self.globals.extend(end.map(|end| (end, (id, offset))));
        }
        self.walked_sections.push(id);
        let variable = members[0].global_variable();
        self.program.globals.push(Global {
            name: Some(name),
            size: Some(size),
            constant: members.iter().all(|member| member.is_read_only()),
            unsigned: false,
            exported: members.iter().any(|&member| super::symbols::is_exported(member)),
            initializer: None,
            location: variable.and_then(|found| self.sources.location(found.variable_location())),
        });
    }

    /// Whether a variable is one end or one part of a section that is lowered to one global.
    pub fn is_in_walked_section(&self, global: Value<'m>) -> bool {
        self.globals.get(&global).is_some_and(|(id, _)| self.walked_sections.contains(id))
    }

    /// Marks the functions that are `used`, and those that another section leads to.
    pub fn mark_unseen_functions(&mut self, module: &'m Module) {
        let mut pending = Vec::new();
        for global in module.globals() {
            let is_read_unseen = global.section().is_some_and(|section| {
                !HANDLER_SECTIONS.iter().any(|handlers| section.starts_with(handlers))
            });
            if USED_LISTS.contains(&global.name().as_str()) {
                let symbols = global.initializer().into_iter().flat_map(Value::operands);
                pending
                    .extend(symbols.map(super::symbols::strip_casts).filter(|s| s.is_function()));
            } else if is_read_unseen
                && self.globals.contains_key(&global)
                && !self.is_in_walked_section(global)
            {
                pending.push(global);
            }
        }
        let mut seen = FxHashSet::default();
        while let Some(part) = pending.pop() {
            if let (true, Some(Operand::Function(id))) =
                (part.is_function(), self.constant_address(part))
            {
                self.program.functions[id].attributes.runs_unseen = !part.is_declaration();
            } else if part.is_constant()
                && !part.is_function()
                && !part.is_label_address()
                && seen.insert(part)
            {
                pending.extend(part.operands());
            }
        }
    }
}
