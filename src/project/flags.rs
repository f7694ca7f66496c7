//! What each of a compiler's flags means for the analysis.
//!
//! A proof is about the program that clang is given, so a flag that changes the C must reach it. The
//! tables name the flags that do, and those that are known not to. Any other is left out and gets a
//! notice, since it may write files, load code or instrument the program.
//!
//! In a table, `*` ends a prefix. A `-f` or `-m` flag also stands for its `no-` form, and any flag
//! for its form with `=VALUE`.

/// These change the C, and their value is attached or is the next argument.
const KEPT_WITH_VALUE: &str = "-I -D -U -A -F -include -imacros -isystem-after -isystem -iquote \
    -idirafter -isysroot -iprefix -iwithprefixbefore -iwithprefix -iwithsysroot -iframework \
    --sysroot -target --target --config --gcc-toolchain -resource-dir";

/// These change the language, the machine, the headers, the predefined macros or what is public.
const KEPT: &str = "-std -ansi -trigraphs -traditional-cpp -undef -pthread -nostdinc -nostdlibinc \
    -nobuiltininc -O* -m* --config-user-dir --config-system-dir --no-default-config \
    --gcc-install-dir -fsigned-char -funsigned-char -fshort-enums -fshort-wchar -fpack-struct \
    -fwrapv -fwrapv-pointer -fstrict-overflow -fcommon -fgnu89-inline -fdelete-null-pointer-checks \
    -fstrict-flex-arrays -fPIC -fpic -fPIE -fpie -ffreestanding -fhosted -fbuiltin* -fasm \
    -fgnu-keywords -fgnuc-version -fopenmp* -fblocks -fms-* -fdeclspec -fdollars-in-identifiers \
    -fdigraphs -ftrigraphs -fchar8_t -ffixed-point -fwritable-strings -finput-charset \
    -fexec-charset -fmacro-prefix-map -fexceptions -finline -fstack-protector* -fcf-protection \
    -ffast-math -ffinite-math-only -fmath-errno -fropi -frwpi -fvisibility";

/// These change nothing in the C, and their value is the next argument.
const HARMLESS_WITH_VALUE: &str = "-MF -MT -MQ -MJ -T -u -e -z -h -m -G -Xassembler -mllvm \
    -aux-info --param -dumpbase -dumpbase-ext -dumpdir -wrapper -plugin -soname -rpath -rpath-link \
    -Map -dynamic-linker --serialize-diagnostics";

/// Warnings, debug information, other outputs, linking, optimisation and the shape of the code.
const HARMLESS: &str = "-W* -w -pedantic* -g* -M* -T* -v -H -Q* -pipe -save-temps -time -s -r -p \
    -pg -pie -no-pie -rdynamic -static* -shared-* -nostdlib -nostartfiles -nodefaultlibs -nolibc \
    -symbolic -rtlib --rtlib -unwindlib --unwindlib -stdlib --ld-path --param --coverage --verbose \
    -canonical-prefixes -no-canonical-prefixes -no-integrated-as -integrated-as -emit-llvm \
    -fdiagnostics-* -fcolor-diagnostics -fansi-escape-codes -fcaret-diagnostics -fshow-* \
    -fmessage-length -fmax-errors -ferror-limit -fpermissive -fanalyzer* -fdebug-* -fdwarf* \
    -fvar-tracking* -feliminate-unused-* -fstandalone-debug -ffile-compilation-dir -frecord-* \
    -frandom-seed -fident -fverbose-asm -fdump-* -fopt-info* -ftime-* -fstack-usage \
    -fcallgraph-info -fsave-optimization-record -fpch-* -fprofile-* -fcoverage-* -ftest-coverage \
    -fuse-* -flto* -ffat-lto-objects -fwhole-program* -fsemantic-interposition -fplt \
    -ffunction-sections -fdata-sections -fzero-initialized-in-bss -fmerge-* -ftls-model \
    -fomit-frame-pointer -funwind-tables -fasynchronous-unwind-tables -fnon-call-exceptions \
    -fstack-clash-protection -fstack-check -fconserve-stack -fzero-call-used-regs -ftrapv \
    -ftrivial-auto-var-init -fstrict-aliasing -fstrict-volatile-bitfields -fipa-* -ftree-* \
    -finline-* -fkeep-* -falign-* -funroll-* -fpeel-loops -fgcse* -fschedule-* -freorder-* \
    -ftoplevel-reorder -fjump-tables -foptimize-* -fexpensive-optimizations -fvectorize \
    -fslp-vectorize -fmove-loop-invariants -fsplit-wide-types -fcrossjumping -fpartial-inlining \
    -fallow-store-data-races -faggressive-loop-optimizations -fisolate-erroneous-paths-* \
    -fintegrated-* -ffp-contract -fexcess-precision -frounding-math -ftrapping-math -fsigned-zeros \
    -fsignaling-nans -frtti -fvisibility-inlines-hidden -fthreadsafe-statics -mtune -mthumb-interwork -mindirect-branch* \
    -mfunction-return -mpreferred-stack-boundary -momit-leaf-frame-pointer -mrecord-mcount \
    -maccumulate-outgoing-args -mlong-calls -mlongcalls -mcall-prologues -mrelax";

/// These choose the compiler's headers in a way that only it can tell. Some have a separate value.
const FOR_THE_COMPILER: &str = "-specs -B -imultilib -imultiarch";

/// What clang cannot follow, and whose value is the next argument.
const UNKNOWN_WITH_VALUE: &str = "-arch -load -include-pch -ivfsoverlay";

/// The long spellings. Those that end in `=` take a value, after `=` or as the next argument.
const LONG_FORMS: &[(&str, &str)] = &[
    ("--include=", "-include"),
    ("--imacros=", "-imacros"),
    ("--define-macro=", "-D"),
    ("--undefine-macro=", "-U"),
    ("--assert=", "-A"),
    ("--include-directory=", "-I"),
    ("--include-directory-after=", "-idirafter"),
    ("--include-prefix=", "-iprefix"),
    ("--include-with-prefix=", "-iwithprefix"),
    ("--include-with-prefix-after=", "-iwithprefix"),
    ("--include-with-prefix-before=", "-iwithprefixbefore"),
    ("--language=", "-x"),
    ("--output=", "-o"),
    ("--library-directory=", "-L"),
    ("--prefix=", "-B"),
    ("--specs=", "-specs="),
    ("--std=", "-std="),
    ("--machine=", "-m"),
    ("--include-barrier", "-I-"),
    ("--no-standard-includes", "-nostdinc"),
    ("--ansi", "-ansi"),
    ("--trigraphs", "-trigraphs"),
    ("--signed-char", "-fsigned-char"),
    ("--unsigned-char", "-funsigned-char"),
    ("--optimize", "-O"),
    ("--compile", "-c"),
    ("--assemble", "-S"),
    ("--preprocess", "-E"),
    ("--dependencies", "-M"),
    ("--user-dependencies", "-MM"),
    ("--write-dependencies", "-MD"),
    ("--write-user-dependencies", "-MMD"),
    ("--shared", "-shared"),
    ("--static", "-static"),
    ("--debug", "-g"),
    ("--pedantic", "-pedantic"),
    ("--pedantic-errors", "-pedantic-errors"),
    ("--all-warnings", "-Wall"),
    ("--extra-warnings", "-Wextra"),
    ("--no-warnings", "-w"),
    ("--pipe", "-pipe"),
    ("--save-temps", "-save-temps"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Meaning {
    /// It changes the C, and clang gets it.
    Kept,
    Harmless,
    /// It changes the C in a way that the project's compiler can be asked about.
    ForTheCompiler,
    Unknown,
}

pub(super) fn lists(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

fn matches(table: &str, flag: &str) -> bool {
    let name = flag.split('=').next().unwrap_or(flag);
    let positive = ["-f", "-m"]
        .iter()
        .find_map(|kind| Some(format!("{kind}{}", name.strip_prefix(kind)?.strip_prefix("no-")?)));
    let name = positive.as_deref().unwrap_or(name);
    table
        .split(' ')
        .any(|row| row.strip_suffix('*').map_or(row == name, |start| name.starts_with(start)))
}

/// What a flag means, and whether the next argument is its value.
pub(super) fn meaning(flag: &str) -> (Meaning, bool) {
    let begins = |list: &str| list.split(' ').any(|start| flag.starts_with(start));
    match flag {
        _ if lists(HARMLESS_WITH_VALUE, flag) => (Meaning::Harmless, true),
        _ if lists(UNKNOWN_WITH_VALUE, flag) => (Meaning::Unknown, true),
        _ if begins(FOR_THE_COMPILER) => (Meaning::ForTheCompiler, lists(FOR_THE_COMPILER, flag)),
        _ if matches(HARMLESS, flag) => (Meaning::Harmless, false),
        _ if begins(KEPT_WITH_VALUE) => (Meaning::Kept, lists(KEPT_WITH_VALUE, flag)),
        _ if matches(KEPT, flag) => (Meaning::Kept, false),
        _ => (Meaning::Unknown, false),
    }
}

/// The short spelling of a long flag, how many bytes of the flag that replaces, and whether the
/// next argument is its value.
pub(super) fn short_form(flag: &str) -> Option<(&'static str, usize, bool)> {
    let (name, has_value) = flag.split_once('=').map_or((flag, false), |(name, _)| (name, true));
    let (long, short) = LONG_FORMS.iter().find(|row| row.0.trim_end_matches('=') == name)?;
    Some((short, name.len() + usize::from(has_value), long.ends_with('=') && !has_value))
}
