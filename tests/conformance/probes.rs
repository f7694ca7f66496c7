//! Making the calls of `calls.txt`, each on buffers of just the sizes that its description demands.

use std::convert::Infallible;
use std::process::Command;

use heapbound::libc::{self, Alternative, Block, Condition, Datum, Effect, Length, Model, Role};

use crate::{assert_none, clang, folder, judge, output_of};

/// One call.
pub struct Probe {
    pub name: String,
    pub arguments: Vec<String>,
    pub model: Model,
}

/// Splits at the commas that are in no brackets and no string.
fn split_arguments(text: &str) -> Vec<String> {
    let (mut depth, mut in_string) = (0, false);
    let separates = |character: char| {
        in_string ^= character == '"';
        depth += i32::from(!in_string)
            * (i32::from("({".contains(character)) - i32::from(")}".contains(character)));
        character == ',' && depth == 0 && !in_string
    };
    text.split(separates)
        .map(|argument| argument.trim().to_owned())
        .filter(|argument| !argument.is_empty())
        .collect()
}

impl Probe {
    /// The calls that a line stands for.
    fn parse(line: &str) -> Vec<Self> {
        let (name, rest) =
            line.strip_suffix(')').and_then(|line| line.split_once('(')).expect(line);
        let (arguments, model) = (split_arguments(rest), libc::model(name).expect(line));
        let has = |letter: &str| {
            arguments.iter().any(|text| text == letter || text.ends_with(&format!("{{{letter}}}")))
        };
        let sizes: &[u64] = if has("N") {
            &[0, 1, 7, 64]
        } else if has("P") {
            &[1, 7, 64]
        } else {
            &[0]
        };
        let sized = |size: &u64| {
            let fill = |text: &String| match text.as_str() {
                "N" | "P" => size.to_string(),
                _ => text.replace("{N}", &format!("{{{size}}}")),
            };
            Self { name: name.to_owned(), arguments: arguments.iter().map(fill).collect(), model }
        };
        sizes.iter().map(sized).collect()
    }

    pub fn text(&self) -> String {
        format!("{}({})", self.name, self.arguments.join(", "))
    }

    /// The number in an argument, or in the buffer that it is. A name counts as 0.
    pub fn number(&self, index: usize) -> i64 {
        let text = self.arguments[index].trim_end_matches('}').rsplit('{').next().unwrap();
        text.strip_prefix("0x")
            .map_or_else(|| text.parse(), |digits| i64::from_str_radix(digits, 16))
            .unwrap_or(0)
    }

    pub fn bytes(&self, length: Length, unit: u64) -> u64 {
        match length {
            Length::Argument(index) => self.number(index) as u64 * unit,
            Length::Pointed(index) => self.number(index) as u64,
            Length::Product(factors) => {
                factors.iter().map(|&index| self.number(index) as u64).product()
            }
            Length::Times(index, each) => self.number(index) as u64 * self.bytes(*each, unit),
            _ => length.fixed(8).unwrap_or_else(|| panic!("{} has no stated length", self.text())),
        }
    }

    fn holds(&self, condition: Condition) -> bool {
        // What is loaded is null where the buffer that holds it is.
        let is_null = |index: usize| {
            self.arguments.get(index).map_or_else(
                || self.arguments.iter().any(|text| text == "@(char *){0}"),
                |text| text == "NULL",
            )
        };
        match condition {
            Condition::Null(index) => is_null(index),
            Condition::NonNull(index) => !is_null(index),
            Condition::Flagged(index, bits) => self.number(index) & bits != 0,
            Condition::Empty(length) => self.bytes(length, 1) == 0,
            Condition::Both(first, second) => self.holds(*first) && self.holds(*second),
        }
    }

    pub fn alternatives(&self) -> &'static [Alternative] {
        self.model.applicable(|condition| Ok::<_, Infallible>(self.holds(condition))).unwrap()
    }

    /// The effects of an alternative that apply, each with the size of its characters.
    pub fn effects(&self, alternative: &Alternative) -> Vec<(Effect, u64)> {
        fn unwrap(probe: &Probe, effect: Effect, unit: u64) -> Option<(Effect, u64)> {
            match effect {
                Effect::Optional(inner) if probe.holds(Condition::Null(inner.subject()?.0)) => None,
                Effect::If(condition, _) if !probe.holds(condition) => None,
                Effect::Optional(inner) | Effect::If(_, inner) => unwrap(probe, *inner, unit),
                Effect::Wide(inner) => unwrap(probe, *inner, 4),
                _ => Some((effect, unit)),
            }
        }
        let effects = self.model.effects.iter().chain(alternative.effects);
        effects
            .filter_map(|&effect| unwrap(self, effect, if self.model.wide { 4 } else { 1 }))
            .collect()
    }

    /// The most bytes that the description lets the call access through an argument.
    fn demand(&self, index: usize) -> u64 {
        use Effect::*;
        let bytes = |(effect, unit): (Effect, u64)| match effect {
            Reads(at, length)
            | Writes(at, length)
            | Receives(at, length)
            | WritesString(at, length)
            | Stores(at, length, _)
                if at == index =>
            {
                self.bytes(length, unit)
            }
            Copies { to, from, length } if [to, from].contains(&index) => self.bytes(length, unit),
            Fills(at, record) if at == index => record.size,
            Loads { from, word, .. } if from == index => 8 * (word + 1),
            _ => 0,
        };
        self.alternatives()
            .iter()
            .flat_map(|alternative| self.effects(alternative))
            .map(bytes)
            .max()
            .unwrap_or(0)
    }

    /// What `probe.h` is to print of the result.
    fn shown(&self) -> i64 {
        let of_block = |block: &Block| match block {
            Block::Input(..) | Block::Text(..) | Block::Holding(_) => -1,
            _ => block.record().map_or(1, |record| record.size as i64),
        };
        self.alternatives()
            .iter()
            .find_map(|alternative| alternative.result.block())
            .map_or(0, of_block)
    }

    /// The body of a C function that makes the call, on buffers that are so many bytes too `short`.
    fn code(&self, short: u64) -> String {
        let mut code = String::new();
        for (index, text) in self.arguments.iter().enumerate() {
            let is_written = u8::from(self.model.role(index) == Role::Written);
            let size = || self.demand(index).saturating_sub(short);
            let value = match text.strip_prefix('@').map(|rest| rest.split_once("){")) {
                Some(None) => format!("buffer({}, {is_written}, \"\", 0)", size()),
                Some(Some((ty, value))) => {
                    let ty = format!("__typeof__{ty})");
                    format!("buffer({}, {is_written}, ({ty}[]){{{value}, sizeof({ty}))", size())
                }
                None if text.ends_with('"') => {
                    format!("buffer(sizeof {text}, {is_written}, {text}, sizeof {text})")
                }
                None => text.clone(),
            };
            let noted = if text.starts_with("(struct") {
                String::from("0")
            } else {
                format!("(long)a{index}")
            };
            code += &format!("__auto_type a{index} = {value}; note({noted}); ");
        }
        let arguments = Vec::from_iter((0..self.arguments.len()).map(|index| format!("a{index}")));
        let call = format!("({})({})", self.name, arguments.join(", "));
        let is_void =
            self.alternatives().iter().all(|alternative| alternative.result == Datum::Nothing);
        format!(
            "{code}begin(); end({}, {});",
            if is_void { format!("({call}, 0)") } else { format!("(long){call}") },
            self.shown()
        )
    }
}

/// What each probe prints: a line for each of its two rounds that it survives.
fn run(probes: &[Probe], short: u64) -> Vec<Vec<String>> {
    let functions = probes.iter().zip(0..).map(|(probe, index)| {
        format!("static void probe{index}(void) {{ {} }}\n", probe.code(short))
    });
    let names = String::from_iter((0..probes.len()).map(|index| format!("probe{index},")));
    let main = format!(
        "int main(void) {{ return run((void (*[])(void)){{{names}}}, {}); }}",
        probes.len()
    );
    let directory = tempfile::tempdir().unwrap();
    let [source, executable, scratch] =
        ["probes.c", "probes", "scratch"].map(|name| directory.path().join(name));
    std::fs::write(
        &source,
        format!("#include \"probe.h\"\n{}{main}", String::from_iter(functions)),
    )
    .unwrap();
    std::fs::create_dir(&scratch).unwrap();
    output_of(clang().args(["-fsanitize=address", "-o"]).args([&executable, &source]).arg("-lm"));
    let options =
        "detect_leaks=0:allocator_may_return_null=1:handle_segv=0:symbolize=0:disable_coredump=1";
    let mut command = Command::new(executable);
    command.current_dir(&scratch).env_clear().envs([
        ("ASAN_OPTIONS", options),
        ("PATH", "/bin"),
        ("TZ", "UTC"),
    ]);
    let reports: Vec<Vec<String>> = output_of(&mut command)
        .split("probe\n")
        .skip(1)
        .map(|report| report.lines().map(String::from).collect())
        .collect();
    assert_eq!(reports.len(), probes.len());
    reports
}

#[test]
fn glibc_does_what_the_descriptions_say() {
    let calls = std::fs::read_to_string(folder().join("calls.txt")).unwrap();
    let lines = calls.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let probes: Vec<Probe> = lines.flat_map(Probe::parse).collect();
    let complaint = |(probe, report): (&Probe, Vec<String>)| {
        Some(format!("{}: {}", probe.text(), judge::complaint(probe, &report)?))
    };
    assert_none(probes.iter().zip(run(&probes, 0)).filter_map(complaint));
}

#[test]
fn a_description_that_is_one_byte_short_or_tells_of_another_function_is_caught() {
    let calls =
        ["memcpy(@, @, 7)", "stat(\"text\", @)", "uname(@)", "pipe(@)", "localtime(@(time_t){0})"];
    let probes: Vec<Probe> = calls.into_iter().flat_map(Probe::parse).collect();
    let impostors = [
        ("strdup(\"a\")", "strlen"),
        ("free(malloc(1))", "srand"),
        ("getenv(\"A\")", "strerror"),
        ("close(-1)", "getpid"),
    ];
    let impostors = impostors.map(|(call, other)| Probe {
        model: libc::model(other).unwrap(),
        ..Probe::parse(call).remove(0)
    });
    let probes: Vec<Probe> = probes.into_iter().chain(impostors).collect();
    let passes = |(probe, report): (&Probe, Vec<String>)| {
        judge::complaint(probe, &report).is_none().then(|| format!("{} passes", probe.text()))
    };
    assert_none(probes.iter().zip(run(&probes, 1)).filter_map(passes));
}
