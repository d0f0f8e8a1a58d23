//! The choices of `scripts/tools.sh`.

use crate::support::{Folder, ends_with, project};

#[test]
fn an_hdf5_that_cannot_build_fkclone_gives_way_to_the_vendored_one() {
    let folder = Folder::with("");
    std::fs::create_dir(folder.path("include")).unwrap();
    let homebrew = "uname() { echo Darwin; }; brew() { [[ $2 == hdf5 ]] && echo $PWD; }";
    let pkg_config = "uname() { echo Linux; }; pkg-config() { echo -I$PWD/include; }";
    let usable = ["1.10.7", "1.10.10", "1.12.1", "1.14.4-3", "2.0.0"];
    for version in usable.into_iter().chain(["1.8.23", "1.10.6", "1.12.0", "1.13.2"]) {
        folder.write("include/H5pubconf.h", format!("#define H5_VERSION \"{version}\"\n"));
        for place in ["export HDF5_DIR=$PWD", homebrew, pkg_config] {
            let line = format!(
                "source '{}'; unset HDF5_DIR FKCLONE_VENDORED; {place}
                python_packages() {{ :; }}; install_packages() {{ false; }}
                find_hdf5; echo \"${{features[*]}}${{features:+${{HDF5_DIR:-}}}}\"",
                project("scripts/tools.sh").display()
            );
            let chosen = String::from_utf8(ends_with(0, &mut folder.shell(&line)).stdout).unwrap();
            assert_eq!(chosen.trim(), if usable.contains(&version) { "" } else { "vendored" }, "{version}, {place}");
        }
    }
}
