//! A Python module leaves the interpreter's symbols open, which the linker of macOS must be told.

fn main() {
    let is_for_a_mac = std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "macos");
    if is_for_a_mac && std::env::var_os("CARGO_FEATURE_PYTHON").is_some() {
        println!("cargo::rustc-link-arg=-Wl,-undefined,dynamic_lookup");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
