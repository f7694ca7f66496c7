fn main() -> std::process::ExitCode {
    heapbound::frontend::serve_if_child().unwrap_or_else(heapbound::cli::main)
}
