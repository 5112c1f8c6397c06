use std::process::ExitCode;

fn main() -> ExitCode {
    taxiway::main()
}
