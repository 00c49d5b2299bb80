//! Runs the binary in a directory of its own, so that tests cannot meet each other's controllers.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use fieldloop_rt::control::{Connection, Home};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

/// Waits for a condition. The limit only keeps a broken test from hanging.
#[track_caller]
pub(crate) fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(90), "never happened: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub(crate) fn may_be_real_time() -> bool {
    Command::new("chrt").args(["--fifo", "80", "true"]).output().unwrap().status.success()
}

#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Outcome {
    pub(crate) fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// The output of a command that must have succeeded.
    #[track_caller]
    pub(crate) fn done(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self.stdout
    }

    /// Checks that the command was refused, with no results and a message that has all these words.
    #[track_caller]
    pub(crate) fn refused(self, words: &[&str]) {
        assert_eq!((self.code, self.stdout.as_str()), (Some(1), ""), "{}", self.stderr);
        words.iter().for_each(|word| assert!(self.stderr.contains(word), "no `{word}` in: {}", self.stderr));
    }
}

pub(crate) struct Sandbox(TempDir);

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        fs::write(self.path(name), contents).unwrap();
        self
    }

    /// Any program, in this sandbox.
    pub(crate) fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).stdin(Stdio::null()).env_remove("NOTIFY_SOCKET");
        command.env("FIELDLOOP_RUNTIME_DIR", self.path("run")).env("FIELDLOOP_STATE_DIR", self.path("state"));
        command
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_fieldloop"));
        command.args(arguments);
        command
    }

    /// The binary, with no right to a real-time priority or to locked memory.
    pub(crate) fn without_rights(&self, arguments: &[&str]) -> Command {
        let mut command = self.program("prlimit");
        command.args(["--rtprio=0", "--memlock=0"]);
        if nix::unistd::geteuid().is_root() {
            command.args(["setpriv", "--inh-caps=-all", "--bounding-set=-sys_nice,-ipc_lock"]);
        }
        command.arg(env!("CARGO_BIN_EXE_fieldloop")).args(arguments);
        command
    }

    pub(crate) fn run(&self, arguments: &[&str]) -> Outcome {
        Outcome::of(&mut self.command(arguments))
    }

    /// Starts a command in the background.
    pub(crate) fn spawn(&self, mut command: Command) -> Background {
        let logs = TempDir::new_in(self.0.path()).unwrap().keep();
        let file = |name| File::create(logs.join(name)).unwrap();
        Background { child: command.stdout(file("stdout")).stderr(file("stderr")).spawn().unwrap(), logs }
    }

    /// Starts a controller on this plant and waits until it answers. It ends by itself if the test is killed.
    pub(crate) fn start(&self, plant: &str) -> Background {
        self.write("plant.toml", plant);
        self.start_again(&[])
    }

    /// The same on the plant file as it is, with these further arguments.
    pub(crate) fn start_again(&self, arguments: &[&str]) -> Background {
        self.await_controller(self.spawn(self.command(&[&["run", "plant.toml", "--for", "3m"], arguments].concat())))
    }

    /// Applies a plant, which must succeed, and returns the report.
    #[track_caller]
    pub(crate) fn apply(&self, plant: &str) -> String {
        self.write("next.toml", plant).run(&["apply", "next.toml"]).done()
    }

    #[track_caller]
    pub(crate) fn set(&self, name: &str, value: &str) -> &Self {
        self.run(&["set", name, value]).done();
        self
    }

    pub(crate) fn number(&self, name: &str) -> f64 {
        self.get(name).parse().unwrap()
    }

    pub(crate) fn await_controller(&self, mut controller: Background) -> Background {
        eventually("the controller answers", || {
            assert_eq!(controller.child.try_wait().unwrap(), None, "{}", controller.stderr());
            self.run(&["status"]).code == Some(0)
        });
        controller
    }

    pub(crate) fn home(&self) -> Home {
        Home::new("default", Some(self.path("run"))).unwrap()
    }

    pub(crate) fn connect(&self) -> Connection {
        Connection::open(&self.home()).unwrap()
    }

    pub(crate) fn get(&self, name: &str) -> String {
        self.run(&["get", name]).done().trim_end().to_owned()
    }

    pub(crate) fn status(&self) -> serde_json::Value {
        serde_json::from_str(&self.run(&["status", "--json"]).done()).unwrap()
    }
}

/// A process that is killed when the test is done with it.
pub(crate) struct Background {
    child: Child,
    logs: PathBuf,
}

impl Background {
    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn stdout(&self) -> String {
        fs::read_to_string(self.logs.join("stdout")).unwrap()
    }

    pub(crate) fn stderr(&self) -> String {
        fs::read_to_string(self.logs.join("stderr")).unwrap()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id().cast_signed()), signal).unwrap();
    }

    /// Stops a controller in order.
    pub(crate) fn stop(self) -> Outcome {
        self.signal(Signal::SIGTERM);
        self.finish()
    }

    pub(crate) fn finish(mut self) -> Outcome {
        eventually("the process ends", || self.child.try_wait().unwrap().is_some());
        Outcome { code: self.child.wait().unwrap().code(), stdout: self.stdout(), stderr: self.stderr() }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
