/// The analysis spends a fifth of its time in the system's allocator, and far less in this one.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    heapbound::frontend::serve_if_child().unwrap_or_else(heapbound::cli::main)
}
