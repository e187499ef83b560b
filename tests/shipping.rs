//! The image, and what a release needs of the tree.

use std::{fs, path::PathBuf, process::Command};

use serde_json::{Value, json};

use crate::support::{PASSWORD, certs, check, image::Image, nginx, printed, repository, run, tool};

#[test]
fn the_images_last_stage_runs_check_and_not_as_root() {
    let nginx = nginx::secure(&certs::good(), "");
    let built = Image::towline();
    let image: Value =
        serde_json::from_str(&run(built.buildah().args(["inspect", "--type=image", Image::NAME]))).unwrap();
    let config = &image["OCIv1"]["config"];
    // `runAsNonRoot` refuses a user that is no number.
    assert_eq!((&config["User"], &config["Cmd"]), (&json!("65532:65532"), &json!(["run"])));

    run(built.buildah().args(["from", "--pull-never", "--name=towline", Image::NAME]));
    let check = |spec: Value| {
        let mut command = built.buildah();
        command.args(["run", "--isolation=chroot", "--env", &format!("PASSWORD={PASSWORD}"), "towline", "--"]);
        command.args(config["Entrypoint"].as_array().unwrap().iter().map(|word| word.as_str().unwrap()));
        check::run(
            command.args(["check", "-o", "json", "-"]),
            check::manifest("Connection", spec).to_string().as_bytes(),
        )
    };
    let url = format!("https://app:$PASSWORD@localhost:{}/private", nginx.port);
    check(json!({"url": url, "tls": {"ca": certs::ca()}})).is_up().timed(&["dns", "connect", "tls", "request"]);
    check(json!({"url": url})).fails_with("TlsFailed").says("not from a trusted authority");

    // Root could write there.
    check(json!({"url": "dir:///etc/ssl/certs", "file": {"readOnly": true}})).is_up();
    check(json!({"url": "dir:///etc/ssl/certs"})).fails_with("PathUnavailable").says("may not write");
}

#[test]
fn a_releases_chart_and_manifests_name_its_image() {
    let (folder, helm) = (tempfile::tempdir().unwrap(), PathBuf::from(tool("helm").get_program()));
    let package = |version| {
        let path = format!("{}:/usr/bin:/bin", helm.parent().unwrap().display());
        let mut command = Command::new(repository(".github/package.sh"));
        command.env_clear().env("HOME", "/nonexistent").env("PATH", path);
        command.args(["example.com/shop/towline", version]).arg(folder.path()).output().unwrap()
    };
    assert!(!package("99.0.0").status.success(), "a tag that is not the tree's version");
    let (version, packaged) = (env!("CARGO_PKG_VERSION"), package(env!("CARGO_PKG_VERSION")));
    assert!(packaged.status.success(), "{}", printed(&packaged));

    let checked = run(Command::new("sha256sum").args(["--check", "SHA256SUMS"]).current_dir(&folder));
    assert_eq!(checked, format!("crds.yaml: OK\ntowline-{version}.tgz: OK\ntowline.yaml: OK\n"));
    let chart = folder.path().join(format!("towline-{version}.tgz"));
    run(tool("helm").args(["lint", "--strict", "--kube-version=1.37.0"]).arg(&chart));
    let values: Value = serde_yaml::from_str(&run(tool("helm").args(["show", "values"]).arg(&chart))).unwrap();
    assert_eq!(values["image"]["repository"], "example.com/shop/towline");
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(read("towline.yaml").contains(&format!("image: \"example.com/shop/towline:{version}\"")));
    assert_eq!(serde_yaml::Deserializer::from_str(&read("crds.yaml")).count(), 2);
}
