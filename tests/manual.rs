//! Runs the commands of the README and the tutorial as a reader would.
//!
//! A block that follows "Save … as `NAME`:" is a file. A command whose comment says `prints X` is repeated until it does.

use crate::support::{Background, Outcome, Sandbox, eventually};

/// These build the project, which a test cannot. Each is paired with the script that runs it or its nearest form.
const BUILDING: [(&str, &str, &str); 2] = [
    ("cargo install --locked --path tools", include_str!("install/run"), "cargo install --locked --git"),
    ("cargo test --workspace", include_str!("../.ci/run"), "cargo test --workspace"),
];

struct Reader {
    sandbox: Sandbox,
    /// What runs in the first terminal.
    controller: Option<Background>,
    commands: usize,
}

impl Reader {
    fn shell(&self, command: &str) -> Outcome {
        let folder = std::path::Path::new(env!("CARGO_BIN_EXE_fieldloop")).parent().unwrap();
        let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
        Outcome::of(self.sandbox.program("sh").env("PATH", path).env("SHELL", "sh").args(["-c", command]))
    }

    fn stop_controller(&mut self) {
        self.controller.take().into_iter().for_each(|controller| _ = controller.stop().done());
    }

    fn enter(&mut self, line: &str) {
        let (command, comment) = line.split_once(" # ").map_or((line, ""), |(command, rest)| (command.trim(), rest));
        self.commands += 1;
        match Vec::from_iter(command.split(' ')).as_slice() {
            ["cargo", ..] => {
                assert!(BUILDING.iter().any(|(known, script, said)| *known == command && script.contains(said)))
            }
            ["fieldloop", arguments @ ..] if matches!(arguments[0], "demo" | "run") => {
                let controller = self.sandbox.spawn(self.sandbox.command(&[arguments, &["--for", "3m"]].concat()));
                self.controller = Some(self.sandbox.await_controller(controller));
            }
            ["fieldloop", "top"] => {
                let keys = "while sleep 0.3; do printf q; done";
                let screen = self.shell(&format!("{keys} | script -qec 'stty rows 24 cols 80; {command}' /dev/null"));
                assert!(screen.done().contains("PID1"));
            }
            _ => match comment.strip_prefix("prints ") {
                Some(text) => eventually(line, || self.shell(command).stdout.trim_end() == text),
                None => _ = self.shell(command).done(),
            },
        }
    }
}

/// Returns how many commands the page has.
fn follow(page: &str) -> usize {
    let mut reader = Reader { sandbox: Sandbox::new(), controller: None, commands: 0 };
    for [prose, fenced] in Vec::from_iter(page.split("```")).as_chunks().0 {
        if prose.contains("Ctrl-C") {
            reader.stop_controller();
        }
        match fenced.split_once('\n').unwrap() {
            ("sh", lines) => lines.lines().for_each(|line| reader.enter(line)),
            (_, text) => _ = reader.sandbox.write(prose.rsplit('`').nth(1).unwrap(), text),
        }
    }
    reader.stop_controller();
    reader.commands
}

#[test]
fn the_readmes_commands_work() {
    assert!(follow(include_str!("../README.md")) >= 6);
}

#[test]
fn the_tutorials_commands_work() {
    assert!(follow(include_str!("../docs/tutorial.md")) >= 30);
}
