//! What a compiler, linker or archiver command does, read from its arguments.
//!
//! Of a compiler's flags only those that change what the C means are kept. That leaves out
//! optimisation, warnings, instrumentation, extra outputs, and what only GCC knows.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use super::compiler::Compilation;
use super::files::resolve;
use super::journal::{Action, Operand, Step};

/// The last word of a tool's name, apart from any version.
pub(super) const TOOLS: &[(&str, Tool)] = &[
    ("cc", Tool::C),
    ("gcc", Tool::C),
    ("clang", Tool::C),
    ("c89", Tool::C),
    ("c99", Tool::C),
    ("c++", Tool::Cxx),
    ("g++", Tool::Cxx),
    ("clang++", Tool::Cxx),
    ("ld", Tool::Linker),
    ("ar", Tool::Archiver),
    ("ccache", Tool::Launcher),
    ("sccache", Tool::Launcher),
    ("distcc", Tool::Launcher),
    ("icecc", Tool::Launcher),
];

/// Flags to keep, whose value is attached or is the next argument.
const KEPT_WITH_VALUE: &str = "-I -D -U -include -imacros -isystem -iquote -idirafter -isysroot \
    -iprefix -iwithprefix -iwithprefixbefore --sysroot -target --target";

/// Flags to drop together with the next argument.
const DROPPED_WITH_VALUE: &str = "-MF -MT -MQ -MJ -T -u -e -z -B -h -m -Xassembler -mllvm -arch \
    -aux-info --param -dumpbase -dumpbase-ext -dumpdir -wrapper -specs -include-pch -load -plugin \
    -soname -rpath -rpath-link -Map -dynamic-linker --version-script --serialize-diagnostics";

/// How the other flags to keep begin.
const KEPT: &str = "-std= --std= -ansi -nostdinc -undef -pthread -trigraphs -m -fPIC -fpic -fPIE \
    -fpie -ffreestanding -fhosted -fno-builtin -fno-asm -fopenmp -fblocks -fms-extensions";

/// Language options to keep, in both their `-f` and `-fno-` forms.
const KEPT_FEATURES: &str = "signed-char unsigned-char short-enums short-wchar pack-struct wrapv \
    strict-overflow common gnu89-inline delete-null-pointer-checks strict-flex-arrays";

/// With any of these, a compiler makes no object.
const NO_OUTPUT: &str = "-E -M -MM -fsyntax-only -### --version --help -cc1 --analyze";

const OTHER_SOURCES: &str = "s S sx C cc cp cpp cxx c++ ii m mm";
const MOST_RESPONSE_FILES: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tool {
    C,
    Cxx,
    Linker,
    Archiver,
    /// Runs the command that follows it, or answers for it from a cache.
    Launcher,
}

/// A compiler's or linker's arguments, sorted by what they are for.
#[derive(Default)]
pub(super) struct Driver {
    pub flags: Vec<OsString>,
    /// Each file, and whether it is C.
    pub files: Vec<(Operand, bool)>,
    pub makes_nothing: bool,
    output: Option<PathBuf>,
    /// The extension of what it makes from each source, if it stops before linking.
    stops_at: Option<&'static str>,
    shared: bool,
    prefers_archives: bool,
    whole_archives: bool,
    language: Option<OsString>,
    libraries: Vec<(OsString, bool)>,
    library_directories: Vec<PathBuf>,
}

fn lists(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// The tool that a program is, and the target that its name begins with, if any.
fn identify(program: &OsStr) -> Option<(Tool, Option<String>)> {
    let name = Path::new(program).file_name()?.to_string_lossy();
    let is_suffix = |word: &str| word.starts_with(char::is_numeric) || lists("posix win32", word);
    let mut words: Vec<_> = name.split('-').collect();
    while words.pop_if(|word| is_suffix(word)).is_some() {}
    let last = words.pop()?.split('.').next()?;
    let &(_, tool) = TOOLS.iter().find(|(name, _)| *name == last)?;
    // One word before the tool's is more often a wrapper's name, as in `musl-gcc`.
    let prefix = words.join("-");
    Some((tool, (words.len() > 1 || lists("avr msp430", &prefix)).then_some(prefix)))
}

/// The command without launchers such as ccache.
fn launched(mut command: &[OsString]) -> &[OsString] {
    while let [program, rest @ ..] = command
        && matches!(identify(program), Some((Tool::Launcher, _)))
    {
        command = rest;
    }
    command
}

/// The files that the command makes, or `None` if it is no tool that is known.
pub(super) fn steps(command: &[OsString], directory: &Path) -> Option<Vec<Step>> {
    let (program, arguments) = launched(command).split_first()?;
    Some(match identify(program)?.0 {
        Tool::Archiver => Vec::from_iter(archive(&expand(arguments, directory), directory)),
        _ => Driver::parse(command, directory).steps(directory),
    })
}

/// Replaces each `@file` by the arguments in it. As in GCC, one that cannot be read stays.
fn expand(arguments: &[OsString], directory: &Path) -> Vec<OsString> {
    let mut pending: Vec<_> = arguments.iter().rev().cloned().collect();
    let (mut expanded, mut files) = (Vec::new(), 0..MOST_RESPONSE_FILES);
    while let Some(argument) = pending.pop() {
        let mut words = || {
            let file = directory.join(OsStr::from_bytes(argument.as_bytes().strip_prefix(b"@")?));
            // Reading a pipe would take the arguments away from the real compiler.
            files.next().filter(|_| file.is_file())?;
            let mut bytes = std::fs::read(file).ok()?;
            bytes.retain(|&byte| byte != b'\r');
            shlex::bytes::split(bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&bytes))
        };
        match words() {
            Some(words) => pending.extend(words.into_iter().rev().map(OsString::from_vec)),
            None => expanded.push(argument),
        }
    }
    expanded
}

fn operand(directory: &Path, name: impl AsRef<Path>, whole: bool) -> Operand {
    let path = directory.join(&name).canonicalize().unwrap_or_else(|_| resolve(directory, name));
    Operand { path, whole }
}

/// `ar KEYS [POSITION] [COUNT] ARCHIVE MEMBER...`
fn archive(arguments: &[OsString], directory: &Path) -> Option<Step> {
    let (mut keys, mut names) = (String::new(), Vec::new());
    let mut arguments = arguments.iter();
    while let Some(argument) = arguments.next() {
        match &*argument.to_string_lossy() {
            "--plugin" | "--target" => _ = arguments.next(),
            option if option.starts_with("--") => {}
            more if keys.is_empty() || more.starts_with('-') => keys += more,
            _ => names.push(argument),
        }
    }
    let skipped = usize::from(keys.contains(['a', 'b', 'i'])) + usize::from(keys.contains('N'));
    let (name, members) = names.get(skipped..)?.split_first()?;
    let output = resolve(directory, name);
    let members = members.iter().map(|member| operand(directory, member, false)).collect();
    let action = Action::Archive { members, extends: output.exists() };
    keys.contains(['r', 'q']).then_some(Step { output, action })
}

impl Driver {
    /// A program whose name is not known is taken for a C compiler.
    pub fn parse(command: &[OsString], directory: &Path) -> Self {
        let mut driver = Self::default();
        let Some((program, arguments)) = launched(command).split_first() else { return driver };
        let (tool, target) = identify(program).unwrap_or((Tool::C, None));
        driver.flags.extend(target.map(|target| format!("--target={target}").into()));
        let forwards = |argument: &OsString| {
            lists("-Xclang -Xpreprocessor -Xlinker", &argument.to_string_lossy())
        };
        let mut arguments = expand(arguments, directory).into_iter().filter(|each| !forwards(each));
        while let Some(argument) = arguments.next() {
            if argument.as_bytes().starts_with(b"-") {
                driver.take_flag(argument, &mut arguments, directory);
            } else {
                driver.take_file(Path::new(&argument), tool, directory);
            }
        }
        driver
    }

    fn take_file(&mut self, name: &Path, tool: Tool, directory: &Path) {
        let is_c = match &self.language {
            Some(language) => language == "c" || language == "cpp-output",
            None => tool == Tool::C && name.extension().is_some_and(|end| end == "c" || end == "i"),
        };
        let mut file = operand(directory, name, self.whole_archives);
        if is_c {
            // `#include "..."` looks beside the name that was given, not beside a link's target.
            file.path = resolve(directory, name);
        }
        self.files.push((file, is_c));
    }

    fn take_flag(
        &mut self,
        flag: OsString,
        rest: &mut impl Iterator<Item = OsString>,
        directory: &Path,
    ) {
        let text = &*flag.to_string_lossy().into_owned();
        let mut value = || match &flag.as_bytes()[2..] {
            [] => rest.next().unwrap_or_default(),
            attached => OsStr::from_bytes(attached).to_owned(),
        };
        let begins = |list: &str| list.split(' ').any(|start| text.starts_with(start));
        let feature = text.strip_prefix("-f").map(|name| name.trim_start_matches("no-"));
        let feature = feature.and_then(|name| name.split('=').next()).unwrap_or_default();
        match text {
            "-c" => self.stops_at = self.stops_at.or(Some("o")),
            "-S" => self.stops_at = Some("s"),
            "-shared" => self.shared = true,
            "-static" => self.prefers_archives = true,
            "--whole-archive" => self.whole_archives = true,
            "--no-whole-archive" => self.whole_archives = false,
            _ if lists(NO_OUTPUT, text) => self.makes_nothing = true,
            _ if lists(DROPPED_WITH_VALUE, text) => _ = rest.next(),
            _ if lists(KEPT_WITH_VALUE, text) => {
                self.flags.extend([flag, rest.next().unwrap_or_default()]);
            }
            _ if begins(KEPT_WITH_VALUE) || begins(KEPT) || lists(KEPT_FEATURES, feature) => {
                self.flags.push(flag);
            }
            _ if begins("-Wp, -Wl,") => {
                let parts = text.split(',').skip(1);
                let matters = |part: &&str| {
                    part.ends_with("-whole-archive")
                        || text.starts_with("-Wp") && lists("-D -U -I", part.get(..2).unwrap_or(""))
                };
                for part in parts.filter(matters) {
                    self.take_flag(part.into(), rest, directory);
                }
            }
            _ if begins("-o") => self.output = Some(resolve(directory, value())),
            _ if begins("-x") => self.language = Some(value()).filter(|name| name != "none"),
            _ if begins("-L") => self.library_directories.push(directory.join(value())),
            _ if begins("-l") => self.libraries.push((value(), self.whole_archives)),
            _ => {}
        }
    }

    fn steps(self, directory: &Path) -> Vec<Step> {
        let (mut steps, mut inputs) = (Vec::new(), Vec::new());
        let linked = self.output.clone().unwrap_or_else(|| resolve(directory, "a.out"));
        if self.makes_nothing || self.files.is_empty() || linked.starts_with("/dev") {
            return steps;
        }
        for (file, is_c) in &self.files {
            let output = match (self.stops_at, &self.output) {
                (Some(_), Some(output)) => output.clone(),
                (Some(extension), None) => {
                    resolve(directory, file.path.file_name().unwrap_or_default())
                        .with_extension(extension)
                }
                // The object is a temporary file, so it gets a name that no real file can have.
                (None, _) if *is_c => {
                    linked.join(file.path.strip_prefix("/").unwrap_or(&file.path))
                }
                (None, _) => file.path.clone(),
            };
            inputs.push(Operand { path: output.clone(), whole: file.whole });
            let extension = file.path.extension().unwrap_or_default().to_string_lossy();
            if *is_c {
                let compilation = Compilation::new(&file.path, directory, self.flags.clone());
                steps.push(Step { output, action: Action::Compile(compilation) });
            } else if self.stops_at.is_some()
                && (extension == "c" || lists(OTHER_SOURCES, &extension))
            {
                // Known, so that it is not missed later; and assembly may have come from C.
                let action = Action::Link { inputs: vec![file.clone()], shared: false };
                steps.push(Step { output, action });
            }
        }
        if self.stops_at.is_none() {
            let libraries = self.libraries.iter();
            inputs.extend(libraries.filter_map(|(name, whole)| self.find_library(name, *whole)));
            steps.push(Step {
                output: linked,
                action: Action::Link { inputs, shared: self.shared },
            });
        }
        steps
    }

    fn find_library(&self, name: &OsStr, whole: bool) -> Option<Operand> {
        let name = name.to_string_lossy();
        let files = match name.strip_prefix(':') {
            Some(exact) => vec![exact.to_owned()],
            None if self.prefers_archives => vec![format!("lib{name}.a")],
            None => vec![format!("lib{name}.so"), format!("lib{name}.a")],
        };
        self.library_directories.iter().find_map(|directory| {
            let file = files.iter().find(|file| directory.join(file).exists())?;
            Some(operand(directory, file, whole))
        })
    }
}
