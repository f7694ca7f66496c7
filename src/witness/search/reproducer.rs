//! Writes a run as a C program that makes the same run of the real code, for a sanitizer to judge.
//!
//! It needs none of the project's headers: every pointer is a `void *`, and every struct a block of
//! bytes. The linker's `--wrap` puts it between the program and each library function that had a say,
//! so that the right allocation fails, and each file, variable and packet is the run's.

use std::collections::BTreeMap;

use super::transcript::{Statement, Transcript, literal};
use crate::concrete::{Answer, Channel, Exchange, Machine};
use crate::findings::{Reproducer, Rule};
use crate::ir::{Function, FunctionId, Type};
use crate::libc::{Builtin, Family, Model};

const PRELUDE: &str = include_str!("reproducer.c");
/// The library functions that the prelude calls, and that may be wrapped too.
const OWN_CALLS: [&str; 5] = ["posix_memalign", "tmpfile", "fwrite", "fileno", "dup2"];

struct Writer<'m, 'a> {
    machine: &'m Machine<'a>,
    declarations: Vec<String>,
    definitions: Vec<String>,
    wrapped: Vec<&'a str>,
}

/// A type as it is passed in a register.
fn type_name(ty: Option<&Type>) -> &'static str {
    match ty {
        None => "void ",
        Some(Type::Pointer) => "void *",
        Some(Type::Int(..=32)) => "int ",
        Some(Type::Opaque(4)) => "float ",
        Some(Type::Opaque(_)) => "double ",
        Some(_) => "long long ",
    }
}

fn head(function: &Function, prefix: &str) -> String {
    let parameter = |(index, ty)| format!("{}a{index}", type_name(Some(ty)));
    let parameters = function.parameters.iter().enumerate().map(parameter);
    let parameters: Vec<_> =
        parameters.chain(function.variadic.then(|| String::from("..."))).collect();
    let parameters =
        if parameters.is_empty() { String::from("void") } else { parameters.join(", ") };
    format!("{}{prefix}{}({parameters})", type_name(function.results.first()), function.name)
}

/// Whether a function does its own work in a reproducer, but for the calls that fail.
fn is_genuine(model: &Model) -> bool {
    let is_inward = matches!(
        model.builtin,
        Some(Builtin::Getopt { .. } | Builtin::Print { .. } | Builtin::Scan { .. })
    );
    is_inward
        || model.uses_stream()
        || model.allocates() == Some(Family::Heap)
        || model.frees().is_some()
}

/// Statements, with a loop for those that are repeated.
fn body(statements: &[String]) -> String {
    let line = |run: &[String]| match run.len() {
        1 => format!("    {};\n", run[0]),
        times => format!("    for (int i = 0; i < {times}; i++)\n        {};\n", run[0]),
    };
    statements.chunk_by(PartialEq::eq).map(line).collect()
}

/// `None` if the run needs what a reproducer cannot bring about, such as a directory's entries.
pub fn write(machine: &Machine<'_>, transcript: &Transcript, rule: Rule) -> Option<Reproducer> {
    let (declarations, definitions, wrapped) = Default::default();
    let mut writer = Writer { machine, declarations, definitions, wrapped };
    let mut by_function = BTreeMap::<Option<FunctionId>, Vec<&Exchange>>::new();
    machine
        .exchanges
        .iter()
        .for_each(|exchange| by_function.entry(exchange.function).or_default().push(exchange));
    writer.define_callback(&by_function.remove(&None).unwrap_or_default(), transcript);
    for (function, exchanges) in by_function {
        writer.wrap(function?, &exchanges)?;
    }
    writer.define_main(transcript)?;
    let Writer { mut declarations, definitions, wrapped, .. } = writer;
    let own = wrapped.iter().filter(|name| OWN_CALLS.contains(name));
    declarations.extend(own.map(|name| format!("#define {name} __real_{name}")));
    let (includes, helpers) = PRELUDE.split_once("\n\n")?;
    let leaks = format!("#define SEEKS_LEAKS \"{}\"", u8::from(rule == Rule::MemoryLeak));
    let parts =
        [includes.to_owned(), leaks, declarations.join("\n"), helpers.trim_end().to_owned()];
    let source = parts
        .into_iter()
        .chain(definitions)
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("\n\n");
    let context = machine.context;
    let is_missing = |(id, function): (FunctionId, &Function)| {
        function.body.is_none()
            && (context.model(id).is_none() || function.name.starts_with("__VERIFIER_"))
    };
    let is_partial = context.program.functions.iter().any(is_missing);
    let flags = wrapped.iter().map(|name| format!("-Wl,--wrap={name}"));
    let lenient =
        ["-no-pie", "-Wl,--unresolved-symbols=ignore-all"].into_iter().filter(|_| is_partial);
    let flags = flags.chain(lenient.map(String::from));
    Some(Reproducer { source: source + "\n", flags: flags.collect() })
}

impl<'a> Writer<'_, 'a> {
    fn stream(&self, channel: Channel) -> String {
        let bytes = self.machine.files.contents(channel).unwrap_or_default();
        format!("file({}, {})", literal(bytes), bytes.len())
    }

    /// One function stands for all that the caller passes, and gives the answers of the run in turn.
    fn define_callback(&mut self, exchanges: &[&Exchange], transcript: &Transcript) {
        let is_passed = |statement: &Statement| matches!(statement, Statement::Plain(text) if text.contains("callback"));
        let answer =
            |own: &&Exchange| if let Answer::Number(number) = own.answer { number } else { 0 };
        let answers: String = exchanges.iter().map(|own| format!("{}, ", answer(own))).collect();
        self.definitions.extend(transcript.statements.iter().any(is_passed).then(|| {
            format!(
                "static long callback(void)\n{{\n    static const long answers[] = {{{answers}0}};\n    \
                 static int calls;\n    return answers[calls < {0} ? calls++ : {0}];\n}}",
                exchanges.len()
            )
        }));
    }

    /// Stands between the program and a library function, if the run has had a say in what that does.
    fn wrap(&mut self, id: FunctionId, exchanges: &[&Exchange]) -> Option<()> {
        let context = self.machine.context;
        let (function, is_genuine) =
            (&context.program.functions[id], is_genuine(&context.model(id)?));
        let matters =
            |own: &Exchange| if is_genuine { own.error.is_some() } else { own.has_choice };
        if !exchanges.iter().any(|own| matters(own)) && !function.name.starts_with("__VERIFIER_") {
            return Some(());
        }
        (function.body.is_none() && !(is_genuine && function.variadic)).then_some(())?;
        let mut cases = String::new();
        for (exchange, number) in
            exchanges.iter().zip(1..).filter(|own| !is_genuine || matters(own.0))
        {
            cases +=
                &format!("    case {number}: {};\n", self.replay(function, exchange)?.join("; "));
        }
        let arguments: Vec<_> =
            (0..function.parameters.len()).map(|index| format!("a{index}")).collect();
        let otherwise = match is_genuine {
            true => format!("return __real_{}({})", function.name, arguments.join(", ")),
            false => String::from("exit(0)"),
        };
        let wrapper = head(function, "__wrap_");
        self.definitions.push(format!(
            "{wrapper}\n{{\n    static int calls;\n    switch (++calls) {{\n{cases}    default: {otherwise};\n    }}\n}}"
        ));
        self.declarations.push(format!("{};", head(function, "__real_")));
        self.wrapped.push(&function.name);
        Some(())
    }

    /// The statements that do what a call has done.
    fn replay(&self, function: &Function, exchange: &Exchange) -> Option<Vec<String>> {
        let store = |(index, bytes): &(usize, Vec<_>)| {
            format!("memcpy(a{index}, {}, {})", literal(bytes), bytes.len())
        };
        let error =
            exchange.error.filter(|&error| error != 0).map(|error| format!("errno = {error}"));
        let result = match &exchange.answer {
            _ if function.results.is_empty() => String::from("return"),
            Answer::Number(number) => format!("return {number}"),
            Answer::Argument(index) => format!("return a{index}"),
            Answer::Bytes(bytes) => {
                format!("return block({0}, {1}, {0})", bytes.len(), literal(bytes))
            }
            Answer::Stream(channel) => format!("return {}", self.stream(*channel)),
            Answer::Other => return None,
        };
        Some(exchange.stores.iter().map(store).chain(error).chain([result]).collect())
    }

    fn define_main(&mut self, transcript: &Transcript) -> Option<()> {
        let functions = &self.machine.context.program.functions;
        for function in
            transcript.mentioned.iter().map(|&id| &functions[id]).filter(|own| own.body.is_some())
        {
            self.declarations.push(function.exported.then(|| format!("{};", head(function, "")))?);
        }
        self.declarations
            .extend(transcript.variables.iter().map(|name| format!("static void *{name};")));
        let mut statements = vec![format!("dup2(fileno({}), 0)", self.stream(Channel::Console))];
        statements.extend(transcript.statements.iter().map(|statement| match statement {
            Statement::Plain(text) => text.clone(),
            Statement::Open(name, channel) => format!("{name} = {}", self.stream(*channel)),
        }));
        let has_main = functions.values().any(|own| own.name == "main" && own.body.is_some());
        if functions[*transcript.calls.first()?].name == "main" {
            // The calls of outside code into the program cannot be put in the middle of `main`.
            (transcript.calls.len() == 1).then_some(())?;
            let words =
                transcript.command_line.iter().map(|word| format!("string({}), ", literal(word)));
            let (count, words) = (transcript.command_line.len(), words.collect::<String>());
            statements.push(format!("char *words[] = {{{words}NULL}}"));
            statements.push(format!(
                "exit(__real_main({count}, block(sizeof words, words, sizeof words)))"
            ));
            self.declarations.push(String::from("int __real_main(int argc, char **argv);"));
        }
        self.wrapped.extend(has_main.then_some("main"));
        let name = if has_main { "__wrap_main" } else { "main" };
        self.definitions
            .push(format!("int {name}(void)\n{{\n{}    return 0;\n}}", body(&statements)));
        Some(())
    }
}
