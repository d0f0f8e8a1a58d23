//! The `fkclone` command.

fn main() -> std::process::ExitCode {
    fkclone::command_line()
}
