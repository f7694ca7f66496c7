//! One manual page for the command and all its subcommands.

use std::io::Write;

use anyhow::Result;
use clap::CommandFactory;
use clap_mangen::Man;

use super::arguments::Arguments;

const CLOSING_SECTIONS: &str = r".SH EXIT STATUS
0 if nothing is at the failing level, 1 for findings, 2 if heapbound could not analyze.
.SH ENVIRONMENT
.TP
.B HEAPBOUND_CLANG
The clang that compiles C for analysis.
.TP
.B HEAPBOUND_OPTIONS
Options for the pass plugin.
.TP
.B NO_COLOR
Turns colours off.
.SH FILES
.TP
.B heapbound.toml
The configuration, in the working directory or above it.
.TP
.B .heapbound/
What heapbound build has captured. It can be deleted.
";

pub(super) fn page() -> Result<String> {
    let mut command = Arguments::command().disable_help_subcommand(true);
    command.build();
    let (whole, mut page) = (Man::new(command.clone()), Vec::new());
    whole.render_title(&mut page)?;
    whole.render_name_section(&mut page)?;
    whole.render_synopsis_section(&mut page)?;
    whole.render_options_section(&mut page)?;
    for subcommand in command.get_subcommands() {
        let (part, mut sections) = (Man::new(subcommand.clone()), Vec::new());
        part.render_synopsis_section(&mut sections)?;
        part.render_description_section(&mut sections)?;
        part.render_options_section(&mut sections)?;
        let sections = String::from_utf8(sections)?.replace(".SH ", ".SS ");
        write!(page, ".SH \"heapbound {}\"\n{sections}", subcommand.get_name())?;
    }
    Ok(String::from_utf8(page)? + CLOSING_SECTIONS)
}
