//! The storage that the library keeps between calls.
//!
//! Each piece is a global of the program, so it has a stable name in every state, the pre-analysis
//! knows who writes it, and a call that is not run changes it like any other global.

use super::Length::{self, Bytes, Of, Words};
use super::{Static, layouts};
use crate::ir::{GlobalId, Program};

/// How many results of `getenv` are remembered, each as its name and its value.
pub const REMEMBERED_VARIABLES: u64 = 4;

const fn buffer(name: &'static str, size: Length) -> Static {
    Static { name, size: Some(size), lends: false }
}

const fn lender(name: &'static str, size: Length) -> Static {
    Static { name, size: Some(size), lends: true }
}

const fn variable(name: &'static str) -> Static {
    Static { name, size: None, lends: false }
}

pub const ERRNO: Static = buffer("errno", Bytes(4));
pub const HOST_ERRNO: Static = buffer("h_errno", Bytes(4));
pub const LOOKUPS: Static = buffer("*getenv()", Words(2 * REMEMBERED_VARIABLES));
pub const HANDLERS: Static = buffer("*signal()", Words(1));
pub const CALENDAR: Static = buffer("*localtime()", Of(&layouts::TM));
pub const DATE: Static = buffer("*getdate()", Of(&layouts::TM));
pub const TIME_TEXT: Static = buffer("*asctime()", Bytes(26));
pub const ADDRESS_TEXT: Static = buffer("*inet_ntoa()", Bytes(18));
pub const TEMPORARY_NAME: Static = buffer("*tmpnam()", Bytes(20));
pub const TERMINAL_PATH: Static = buffer("*ctermid()", Bytes(9));
pub const DIGITS: Static = buffer("*l64a()", Bytes(7));
pub const SEED: Static = buffer("*seed48()", Bytes(6));
pub const LOGIN_RECORD: Static = buffer("*getutxent()", Of(&layouts::UTMPX));

pub const CONVENTIONS: Static = lender("*localeconv()", Of(&layouts::LCONV));
pub const USER: Static = lender("*getpwnam()", Of(&layouts::PASSWD));
pub const GROUP: Static = lender("*getgrnam()", Of(&layouts::GROUP));
pub const HOST: Static = lender("*gethostbyname()", Of(&layouts::HOSTENT));
pub const SERVICE: Static = lender("*getservbyname()", Of(&layouts::SERVENT));
pub const PROTOCOL: Static = lender("*getprotobyname()", Of(&layouts::PROTOENT));
pub const NETWORK: Static = lender("*getnetbyname()", Of(&layouts::NETENT));
pub const LOCALE_NAME: Static = lender("*setlocale()", Bytes(1));
pub const LOCALE_TEXT: Static = lender("*nl_langinfo()", Bytes(1));
pub const ERROR_TEXT: Static = lender("*strerror()", Bytes(1));
pub const SIGNAL_TEXT: Static = lender("*strsignal()", Bytes(1));
pub const TERMINAL_NAME: Static = lender("*ttyname()", Bytes(1));
pub const LOGIN_NAME: Static = lender("*getlogin()", Bytes(1));
pub const PASSWORD: Static = lender("*getpass()", Bytes(1));
pub const HASH: Static = lender("*crypt()", Bytes(1));

pub const OPTARG: Static = variable("optarg");
pub const OPTIND: Static = variable("optind");
pub const OPTOPT: Static = variable("optopt");
pub const ENVIRON: Static = variable("environ");
pub const TZNAME: Static = variable("tzname");
pub const TIMEZONE: Static = variable("timezone");
pub const DAYLIGHT: Static = variable("daylight");
pub const SIGNGAM: Static = variable("signgam");
pub const GETDATE_ERR: Static = variable("getdate_err");

/// The variable for each standard stream, and the `FILE` that it starts out pointing to.
pub const STANDARD_STREAMS: [(&str, &str); 6] = [
    ("stdin", "*stdin"),
    ("stdout", "*stdout"),
    ("stderr", "*stderr"),
    ("__stdinp", "*stdin"),
    ("__stdoutp", "*stdout"),
    ("__stderrp", "*stderr"),
];

impl Static {
    /// The global that it is, unless the program has no need of it.
    pub fn global(&self, program: &Program) -> Option<GlobalId> {
        program.library.globals.get(self.name).copied()
    }
}

/// Whether a global is the `FILE` of a standard stream.
pub fn is_standard_stream(program: &Program, global: GlobalId) -> bool {
    STANDARD_STREAMS.iter().any(|stream| program.library.globals.get(stream.1) == Some(&global))
}
