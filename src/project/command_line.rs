//! What a compiler, linker or archiver command does, read from its arguments.
//!
//! [`flags`] says which of a compiler's flags are kept for the analysis.

use std::collections::VecDeque;
use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use super::compiler::Compilation;
use super::files::resolve;
use super::flags::{self, Meaning, lists};
use super::journal::{Action, Operand, Step};
use super::toolchain;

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

/// With any of these, a compiler makes no object.
const NO_OUTPUT: &str = "-E -M -MM -fsyntax-only -### --version --help -cc1 --analyze";

const EXPORT_LISTS: &str = "--version-script -version-script -exported_symbols_list";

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
    flags: Vec<OsString>,
    /// The flags that are left out, and are not known to be harmless.
    dropped: Vec<String>,
    /// The flags that only the compiler itself can interpret.
    choices: Vec<OsString>,
    /// The flags for its target: what the compiler answers, or else what its name suggests.
    target: Vec<OsString>,
    /// Each file, and whether it is C.
    pub files: Vec<(Operand, bool)>,
    pub makes_nothing: bool,
    output: Option<PathBuf>,
    /// The extension of what it makes from each source, if it stops before linking.
    stops_at: Option<&'static str>,
    shared: bool,
    prefers_archives: bool,
    whole_archives: bool,
    /// The file that says what a library exports, and whether the linker's next argument names it.
    export_list: Option<PathBuf>,
    awaits_export_list: bool,
    language: Option<OsString>,
    libraries: Vec<(OsString, bool)>,
    library_directories: Vec<PathBuf>,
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
        _ => {
            let mut driver = Driver::parse(command, directory);
            if !driver.makes_nothing && driver.files.iter().any(|file| file.1) {
                driver.consult(program, directory);
            }
            driver.steps(directory)
        }
    })
}

/// Replaces each `@file` by the arguments in it. As in GCC, one that cannot be read stays.
fn expand(arguments: &[OsString], directory: &Path) -> Vec<OsString> {
    let mut pending: Vec<_> = arguments.iter().rev().cloned().collect();
    let (mut expanded, mut files) = (Vec::new(), 0..MOST_RESPONSE_FILES);
    while let Some(argument) = pending.pop() {
        let mut words = || {
            let file = directory.join(OsStr::from_bytes(argument.as_bytes().strip_prefix(b"@")?));
            files.next().and_then(|_| words_in(&file))
        };
        match words() {
            Some(words) => pending.extend(words.into_iter().rev().map(OsString::from_vec)),
            None => expanded.push(argument),
        }
    }
    expanded
}

/// Reading a pipe would take its text away from the real compiler.
fn text_in(file: &Path) -> Option<Vec<u8>> {
    file.is_file().then(|| std::fs::read(file).ok())?
}

fn words_in(file: &Path) -> Option<Vec<Vec<u8>>> {
    let mut bytes = text_in(file)?;
    bytes.retain(|&byte| byte != b'\r');
    shlex::bytes::split(bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&bytes))
}

/// The arguments in one of clang's configuration files, in which paths may start from the file's own.
fn configured(file: &Path) -> Option<Vec<OsString>> {
    let home = file.parent()?;
    let placed = |word: Vec<u8>| match str::from_utf8(&word) {
        Ok(text) => text.replace("<CFGDIR>", &home.to_string_lossy()).into(),
        Err(_) => OsString::from_vec(word),
    };
    let words = expand(&Vec::from_iter(words_in(file)?.into_iter().map(placed)), home);
    // One that names another is left to clang.
    (!words.iter().any(|word| word.as_bytes().starts_with(b"--config"))).then_some(words)
}

/// Puts the arguments of each `--config FILE` ahead of the others, as clang does.
fn with_configuration(mut arguments: Vec<OsString>, directory: &Path) -> Vec<OsString> {
    let (mut first, mut index) = (Vec::new(), 0);
    while let Some(argument) = arguments.get(index) {
        let (name, length) = match argument.as_bytes().strip_prefix(b"--config") {
            Some([]) => (arguments.get(index + 1).map(|name| name.as_bytes()), 2),
            Some([b'=', name @ ..]) => (Some(name), 1),
            _ => (None, 0),
        };
        // clang looks for a bare name in directories of its own.
        let path = name.filter(|name| name.contains(&b'/')).map(OsStr::from_bytes);
        match path.and_then(|path| configured(&directory.join(path))) {
            Some(words) => {
                first.extend(words);
                arguments.drain(index..index + length);
            }
            None => index += 1,
        }
    }
    [first, arguments].concat()
}

/// The pieces of `-Wp,A,B` and its like.
fn forwarded(flag: &OsStr) -> impl Iterator<Item = OsString> {
    let pieces = flag.as_bytes().split(|&byte| byte == b',').skip(1);
    pieces.map(|piece| OsStr::from_bytes(piece).to_owned())
}

/// Takes the arguments for the preprocessor and for clang's front end out of their wrappers.
fn unwrapped(arguments: Vec<OsString>) -> VecDeque<OsString> {
    let mut plain = VecDeque::new();
    for argument in arguments {
        match argument.as_bytes() {
            b"-Xclang" | b"-Xpreprocessor" => {}
            // There, and only there, these two name a file.
            [b'-', b'W', b'p', b',', ..] => {
                plain.extend(forwarded(&argument).map(|piece| {
                    if piece == "-MD" || piece == "-MMD" { "-MF".into() } else { piece }
                }))
            }
            _ => plain.push_back(argument),
        }
    }
    plain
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
        driver.target.extend(target.map(|target| format!("--target={target}").into()));
        let mut arguments = unwrapped(with_configuration(expand(arguments, directory), directory));
        while let Some(argument) = arguments.pop_front() {
            if argument.as_bytes().starts_with(b"-") {
                driver.take_flag(argument, &mut arguments, directory);
            } else {
                driver.take_file(Path::new(&argument), tool, directory);
            }
        }
        driver
    }

    /// Learns what a compiler that is about to run takes from its environment and its installation.
    fn consult(&mut self, compiler: &OsStr, directory: &Path) {
        if let Some(answer) = toolchain::ask(compiler, &self.flags, &self.choices, directory) {
            (self.target, self.choices) = (answer, Vec::new());
        }
        for (variable, flag) in [("CPATH", "-I"), ("C_INCLUDE_PATH", "-isystem")] {
            let list = env::var_os(variable).filter(|list| !list.is_empty());
            for path in list.iter().flat_map(env::split_paths) {
                self.flags.extend([flag.into(), directory.join(path).into()]);
            }
        }
    }

    /// The compilation of one of its files, and the flags that it lacks.
    pub fn compilation(&self, source: &Path, directory: &Path) -> Compilation {
        let choices = self.choices.iter().map(|flag| flag.to_string_lossy().into_owned());
        let mut dropped: Vec<_> = self.dropped.iter().cloned().chain(choices).collect();
        // A header that is precompiled comes with its source, if CMake has written the command.
        if self.flags.iter().any(|flag| flag.as_bytes().starts_with(b"-include")) {
            dropped.retain(|flag| flag != "-include-pch");
        }
        Compilation::new(source, directory, [&self.target[..], &self.flags].concat(), dropped)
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

    fn take_flag(&mut self, flag: OsString, rest: &mut VecDeque<OsString>, directory: &Path) {
        let text = &*flag.to_string_lossy().into_owned();
        if let Some((short, length, takes_next)) = flags::short_form(text) {
            let attached = OsStr::from_bytes(&flag.as_bytes()[length..]).to_owned();
            let value = if takes_next { rest.pop_front().unwrap_or_default() } else { attached };
            return rest.push_front(OsString::from_iter([short.into(), value]));
        }
        let mut value = || match &flag.as_bytes()[2..] {
            [] => rest.pop_front().unwrap_or_default(),
            attached => OsStr::from_bytes(attached).to_owned(),
        };
        match text {
            "-c" => self.stops_at = self.stops_at.or(Some("o")),
            "-S" => self.stops_at = Some("s"),
            "-shared" => self.shared = true,
            "-static" => self.prefers_archives = true,
            "--whole-archive" | "--no-whole-archive" => self.take_linker_flag(&flag),
            _ if lists(EXPORT_LISTS, text) => self.export_list = rest.pop_front().map(Into::into),
            _ if text.starts_with("--version-script=") => self.take_linker_flag(&flag),
            "-Xlinker" => self.take_linker_flag(&rest.pop_front().unwrap_or_default()),
            _ if lists(NO_OUTPUT, text) => self.makes_nothing = true,
            _ if text.starts_with("-Wl,") => {
                forwarded(&flag).for_each(|each| self.take_linker_flag(&each))
            }
            _ if text.starts_with("-o") => self.output = Some(resolve(directory, value())),
            _ if text.starts_with("-x") => {
                self.language = Some(value()).filter(|name| name != "none")
            }
            _ if text.starts_with("-L") => self.library_directories.push(directory.join(value())),
            _ if text.starts_with("-l") && text != "-load" => {
                self.libraries.push((value(), self.whole_archives))
            }
            _ => self.take_option(flag, rest),
        }
    }

    fn take_linker_flag(&mut self, flag: &OsStr) {
        let text = flag.to_string_lossy();
        let is_awaited =
            std::mem::replace(&mut self.awaits_export_list, lists(EXPORT_LISTS, &text));
        match text.split_once('=') {
            _ if is_awaited => self.export_list = Some(flag.into()),
            Some((name, _)) if lists(EXPORT_LISTS, name) => {
                self.export_list =
                    Some(OsStr::from_bytes(&flag.as_bytes()[name.len() + 1..]).into());
            }
            _ if lists("--whole-archive -whole-archive", &text) => self.whole_archives = true,
            _ if lists("--no-whole-archive -no-whole-archive", &text) => {
                self.whole_archives = false
            }
            _ => {}
        }
    }

    /// Takes a flag that says how to compile, and not what.
    fn take_option(&mut self, mut flag: OsString, rest: &mut VecDeque<OsString>) {
        // It changes `__FILE__`, and the paths in the debug information, which must stay true.
        if let Some(map) = flag.as_bytes().strip_prefix(b"-ffile-prefix-map") {
            flag = OsString::from_vec([b"-fmacro-prefix-map", map].concat());
        }
        let (meaning, takes_next) = flags::meaning(&flag.to_string_lossy());
        let value = takes_next.then(|| rest.pop_front().unwrap_or_default());
        match meaning {
            Meaning::Kept => self.flags.extend([flag].into_iter().chain(value)),
            Meaning::ForTheCompiler => self.choices.extend([flag].into_iter().chain(value)),
            Meaning::Unknown => self.dropped.push(flag.to_string_lossy().into_owned()),
            Meaning::Harmless => {}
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
                let compilation = self.compilation(&file.path, directory);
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
            let list = self.export_list.as_ref().filter(|_| self.shared);
            let action = match list.and_then(|file| text_in(&directory.join(file))) {
                Some(text) => {
                    Action::Library { inputs, export_list: String::from_utf8_lossy(&text).into() }
                }
                None => Action::Link { inputs, shared: self.shared },
            };
            steps.push(Step { output: linked, action });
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
