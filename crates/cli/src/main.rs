//! The `raysum` command.

fn main() -> std::process::ExitCode {
    raysum_cli::main()
}
