//! Reads the units, checks that they make one program, and links and lowers them.

use std::collections::HashMap;
use std::mem::ManuallyDrop;

use super::error::excerpt;
use super::llvm::{Linkage, Module, Session};
use super::{Error, LLVM_VERSION, Problem, Unit, lower};
use crate::ir::Program;

const BITCODE_MAGIC: [&[u8]; 2] = [b"BC\xc0\xde", b"\xde\xc0\x17\x0b"];
/// ELF, archives, Mach-O, WebAssembly and Windows executables.
const MACHINE_CODE_MAGIC: [&[u8]; 7] =
    [b"\x7fELF", b"!<arch>", b"!<thin>", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe", b"\0asm", b"MZ"];
const UTF16_MARKS: [&[u8]; 2] = [b"\xff\xfe", b"\xfe\xff"];
const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

/// Tells `announce` what it is about to work on. The linked module lives as long as the session.
pub(super) fn load(
    session: &Session,
    units: &[Unit],
    announce: impl Fn(&str),
) -> Result<Program, Error> {
    let mut linker = Linker::default();
    for unit in units {
        announce(&unit.name);
        let added = read(session, unit).and_then(|module| linker.add(module, &unit.name));
        added.map_err(|problem| problem.in_file(&unit.name))?;
    }
    let module = ManuallyDrop::new(linker.linked.ok_or(Error::NoInputs)?);
    let name = match units {
        [only] => only.name.clone(),
        _ => format!("{} and the inputs linked with it", units[0].name),
    };
    announce(&name);
    lower::lower(&module).map_err(|problem| problem.in_file(&name))
}

fn read<'s>(session: &'s Session, unit: &Unit) -> Result<Module<'s>, Problem> {
    let bytes = std::fs::read(&unit.path)?;
    let starts_with = |marks: &[&[u8]]| marks.iter().any(|mark| bytes.starts_with(mark));
    let module = if starts_with(&BITCODE_MAGIC) {
        session.parse(&bytes).map_err(|message| bitcode_problem(&message))?
    } else if starts_with(&MACHINE_CODE_MAGIC) {
        return Err(Problem::MachineCode);
    } else if starts_with(&UTF16_MARKS) {
        return Err(Problem::Utf16);
    } else if bytes.contains(&0) {
        return Err(Problem::UnknownFormat);
    } else {
        let text = bytes.strip_prefix(UTF8_MARK).unwrap_or(&bytes);
        if text.trim_ascii().is_empty() {
            return Err(Problem::Empty);
        }
        session.parse(text).map_err(|message| text_problem(text, &message))?
    };
    module.verify().map_err(|message| Problem::Damaged(excerpt(&message, 1)))?;
    match module.layout().pointer_bytes() {
        2 | 4 | 8 => Ok(module),
        bytes => Err(Problem::PointerWidth(bytes * 8)),
    }
}

fn bitcode_problem(message: &str) -> Problem {
    let reason = message.split_once("error: ").map_or(message, |(_, reason)| reason);
    newer_llvm(message, "Producer: 'LLVM").unwrap_or_else(|| Problem::Damaged(excerpt(reason, 1)))
}

fn text_problem(text: &[u8], message: &str) -> Problem {
    let mut reason = excerpt(message, 1).replacen("input:", "line ", 1).replacen(" error:", "", 1);
    if reason.contains("no longer supported") {
        reason += "; give the bitcode instead, which LLVM can upgrade";
    }
    newer_llvm(&String::from_utf8_lossy(text), "clang version ")
        .unwrap_or(Problem::InvalidText(reason))
}

/// Blames the version that follows `marker`, if it is later than ours.
fn newer_llvm(text: &str, marker: &str) -> Option<Problem> {
    let version = text.split_once(marker)?.1.split('.').next()?.parse().ok()?;
    (version > LLVM_VERSION).then_some(Problem::NewerLlvm(version))
}

#[derive(Default)]
struct Linker<'s> {
    linked: Option<Module<'s>>,
    /// The first target triple seen, and its file.
    target: Option<(String, &'s str)>,
    /// The file that defines each symbol.
    definitions: HashMap<String, &'s str>,
}

impl<'s> Linker<'s> {
    fn add(&mut self, module: Module<'s>, file: &'s str) -> Result<(), Problem> {
        self.check_target(&module, file)?;
        self.check_definitions(&module, file)?;
        match &self.linked {
            Some(linked) => {
                linked
                    .link(module)
                    .map_err(|message| Problem::DoesNotLink(excerpt(&message, 1)))?;
            }
            None => self.linked = Some(module),
        }
        Ok(())
    }

    fn check_target(&mut self, module: &Module, file: &'s str) -> Result<(), Problem> {
        let target = excerpt(&module.triple(), 1);
        if target.is_empty() {
            return Ok(());
        }
        let (first, other) = self.target.get_or_insert((target.clone(), file));
        let pointer_bytes = |module: &Module| module.layout().pointer_bytes();
        let same_width =
            self.linked.as_ref().is_none_or(|all| pointer_bytes(all) == pointer_bytes(module));
        if same_width && architecture(first) == architecture(&target) {
            return Ok(());
        }
        Err(Problem::MixedTargets { target, other: (*other).into(), other_target: first.clone() })
    }

    fn check_definitions(&mut self, module: &Module, file: &'s str) -> Result<(), Problem> {
        for symbol in module.functions().chain(module.globals()) {
            if symbol.linkage() == Linkage::LLVMExternalLinkage
                && !symbol.is_declaration()
                && let Some(other) = self.definitions.insert(symbol.name(), file)
            {
                let symbol = excerpt(&symbol.name(), 1);
                return Err(Problem::Clash { symbol, other: other.into() });
            }
        }
        Ok(())
    }
}

/// The family of processors that a target triple names.
fn architecture(triple: &str) -> &str {
    match triple.split('-').next().unwrap_or(triple) {
        "i386" | "i486" | "i586" | "i686" => "x86",
        "arm64" => "aarch64",
        name if name.starts_with("armv") || name.starts_with("thumbv") => "arm",
        name => name,
    }
}
