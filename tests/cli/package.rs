//! The Debian package, unpacked and used away from the checkout.

use crate::sandbox::{HEAPBOUND, Sandbox};

#[test]
fn the_package_holds_a_command_that_analyzes_its_example() {
    let project = Sandbox::new(&[]);
    let script = format!(
        "DPKG_DEB_COMPRESSOR_TYPE=none HEAPBOUND='{HEAPBOUND}' '{}/scripts/package' out",
        env!("CARGO_MANIFEST_DIR")
    );
    project.run(&script).exits(0).prints("out/heapbound_");
    let fields =
        project.run("dpkg-deb --extract out/*.deb root && dpkg-deb --field out/*.deb Depends");
    fields.exits(0).prints("libllvm22").prints("clang-22").lacks("rust");
    let example = "PATH=$PWD/root/usr/bin:/usr/bin:/bin; cd root/usr/share/doc/heapbound/examples/check-memory
        heapbound analyze *.c";
    project.run(example).exits(1).prints("[memory-leak]");
    project.run("zcat root/usr/share/man/man1/heapbound.1.gz").exits(0).prints(".TH heapbound 1");
    let completions = "cd root/usr/share && grep -l baseline bash-completion/completions/heapbound \
        zsh/vendor-completions/_heapbound fish/vendor_completions.d/heapbound.fish | wc -l";
    project.run(completions).exits(0).prints("3");
}
