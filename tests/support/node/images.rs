//! The images in the node's containerd. Each is built when a test first asks for it.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use crate::support::{
    image::Image,
    postgres::{self, Postgres},
    repository, run,
};

/// The node starts with this one.
pub const BUSYBOX: &str = "localhost/busybox:1";

/// Debian's own, which has Debian's packages.
pub const PYTHON: &str = "/usr/bin/python3";
/// Prints the files of each module that the consumer imports, at its start or later.
const LIST_MODULES: &str = r"
import os, sys, consumer, encodings.ascii, encodings.idna, encodings.latin_1
files = (getattr(module, name, None) for module in list(sys.modules.values()) for name in ('__file__', '__cached__'))
print('\n'.join({file for file in files if file and file.startswith('/usr/lib/') and os.path.exists(file)}))";

/// The real image around the tests' binary, tagged as the chart expects.
pub fn towline() -> &'static str {
    static NAME: LazyLock<&str> =
        LazyLock::new(|| load(&Image::towline(), concat!("localhost/towline:", env!("CARGO_PKG_VERSION"))));
    &NAME
}

/// The machine's PostgreSQL, with the user `app` and the database `orders`. It also has `psql` and busybox.
pub fn postgres() -> &'static str {
    static NAME: LazyLock<&str> = LazyLock::new(|| load(&build_postgres(), "localhost/postgres:1"));
    &NAME
}

/// The machine's PgBouncer and HAProxy, with the clients of PostgreSQL and MariaDB, and busybox.
pub fn poolers() -> &'static str {
    static NAME: LazyLock<&str> = LazyLock::new(|| load(&build_poolers(), "localhost/poolers:1"));
    &NAME
}

/// The queue consumer of `consumers/consumer.py`, with the machine's Python.
pub fn consumer() -> &'static str {
    static NAME: LazyLock<&str> = LazyLock::new(|| load(&build_consumer(), "localhost/consumer:1"));
    &NAME
}

/// Gives an image a second name.
pub fn tag(image: &str, name: &str) {
    run(ctr().args(["images", "tag", image, name]));
}

fn load<'a>(image: &Image, name: &'a str) -> &'a str {
    run(ctr().args(["images", "import"]).arg(image.save(name)));
    name
}

pub fn ctr() -> Command {
    let mut command = Command::new("ctr");
    command.arg("--address").arg(super::folder().join("containerd.sock")).arg("--namespace=k8s.io");
    command
}

fn build_postgres() -> Image {
    let server = postgres::program("postgres");
    let programs = server.parent().unwrap();
    let dockerfile = format!(
        r#"FROM scratch
        COPY rootfs /
        COPY --chown=65532:65532 data /data
        ENV PATH=/bin:{}
        USER 65532:65532
        STOPSIGNAL SIGINT
        ENTRYPOINT ["sh", "-c", "chmod 700 /data && exec postgres -D /data -h 0.0.0.0 -k '' -F"]"#,
        programs.display()
    );
    Image::build(&dockerfile, |context| {
        let rootfs = with_busybox(context);
        copy_with_libraries(&server, &rootfs);
        copy_with_libraries(&postgres::program("psql"), &rootfs);
        run(Command::new("cp").args(["--parents", "--recursive", "/usr/share/postgresql"]).arg(&rootfs));
        // The server demands its folder of extensions, and needs none of them.
        fs::create_dir(rootfs.join(programs.with_file_name("lib").strip_prefix("/").unwrap())).unwrap();
        make_database(&context.join("data"));
    })
}

fn build_poolers() -> Image {
    let psql = postgres::program("psql");
    let path = format!("/bin:/usr/bin:/usr/sbin:{}", psql.parent().unwrap().display());
    Image::build(&format!("FROM scratch\nCOPY rootfs /\nENV PATH={path}\nUSER 65532:65532"), |context| {
        let rootfs = with_busybox(context);
        for program in
            [&psql, Path::new("/usr/bin/mariadb"), Path::new("/usr/sbin/pgbouncer"), Path::new("/usr/sbin/haproxy")]
        {
            copy_with_libraries(program, &rootfs);
        }
    })
}

fn build_consumer() -> Image {
    let dockerfile = r#"FROM scratch
        COPY rootfs /
        COPY consumer.py /
        USER 65532:65532
        ENTRYPOINT ["/usr/bin/python3", "-u", "/consumer.py"]"#;
    Image::build(dockerfile, |context| {
        let rootfs = with_busybox(context);
        let script = repository("tests/support/node/consumers/consumer.py");
        fs::copy(&script, context.join("consumer.py")).unwrap();
        copy_with_libraries(Path::new(PYTHON), &rootfs);
        let modules = run(Command::new(PYTHON).args(["-B", "-c", LIST_MODULES]).current_dir(script.parent().unwrap()));
        let (compiled, plain): (Vec<_>, Vec<_>) = modules.lines().partition(|file| file.ends_with(".so"));
        compiled.iter().for_each(|file| copy_with_libraries(Path::new(file), &rootfs));
        // With their times, or Python would take its bytecode for stale.
        run(Command::new("cp").args(["--parents", "--dereference", "--preserve=timestamps"]).args(plain).arg(&rootfs));
    })
}

/// Makes the folder `rootfs`, with busybox's programs in it.
fn with_busybox(context: &Path) -> PathBuf {
    let rootfs = context.join("rootfs");
    fs::create_dir_all(rootfs.join("bin")).unwrap();
    run(Command::new("cp").arg("--dereference").arg(super::folder().join("bin/busybox")).arg(rootfs.join("bin")));
    run(Command::new(rootfs.join("bin/busybox")).arg("--install").arg(rootfs.join("bin")));
    rootfs
}

fn copy_with_libraries(program: &Path, rootfs: &Path) {
    let linked = run(Command::new("ldd").arg(program));
    let libraries = linked.split_whitespace().filter(|word| word.starts_with('/'));
    run(Command::new("cp").args(["--parents", "--dereference"]).arg(program).args(libraries).arg(rootfs));
}

fn make_database(data: &Path) {
    let mut postgres = Postgres::start();
    postgres.stop();
    run(Command::new("cp").arg("--archive").arg(postgres.path("data")).arg(data));
    fs::write(data.join("postgresql.conf"), "shared_buffers = 8MB\n").unwrap();
    fs::write(data.join("pg_hba.conf"), "host all all all scram-sha-256\n").unwrap();
}
