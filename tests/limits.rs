//! Past each limit that docs/limits.md states, the refusal names it, and needs little memory.

use std::fmt::Display;

use crate::support::{Outcome, Sandbox};

const HEAD: &str = "format = 1\ntask.T.period = '1s'\n";

fn many<T: Display>(count: usize, line: impl Fn(usize) -> T) -> String {
    (0..count).map(|number| format!("{}\n", line(number))).collect()
}

/// With 1 GiB of address space.
fn capped(sandbox: &Sandbox, arguments: &[&str]) -> Outcome {
    Outcome::of(sandbox.program("prlimit").args(["--as=1073741824", env!("CARGO_BIN_EXE_fieldloop")]).args(arguments))
}

fn check(rest: &str) -> Outcome {
    capped(Sandbox::new().write("p.toml", HEAD.to_owned() + rest), &["check", "p.toml"])
}

#[test]
fn too_much_text_is_refused() {
    check(&"#".repeat(64 << 20)).refused(&["larger than 64 MiB"]);
    check(&"\n".repeat(60 << 20)).refused(&["more than 12000000 keys, values and signs"]);
    check(&format!("x = [{}]", "0,".repeat(30 << 20))).refused(&["more than 12000000 keys, values and signs"]);
}

#[test]
fn of_a_million_errors_the_first_is_named() {
    check(&"= =\n".repeat(1_000_000)).refused(&["p.toml:3: error: not valid TOML"]);
}

#[test]
fn too_many_tables_are_refused() {
    check(&many(200_000, |number| format!("a{number}.b.c.d.e.f.g = 1"))).refused(&["more than 1000000 tables"]);
    let tasks = |count| many(count, |number| format!("task.T{number}.period = '1s'"));
    assert!(check(&tasks(255)).done().contains("256 tasks"));
    check(&tasks(256)).refused(&["p.toml:258:", "257 [task] tables, and at most 256"]);
    for (kind, most) in [("segment", 256), ("device", 8192), ("block", 200_000), ("process", 200_000)] {
        check(&many(most + 1, |number| format!("[{kind}.X{number}]"))).refused(&[&format!("at most {most} ")]);
    }
}

#[test]
fn too_much_state_is_refused() {
    let dead_times = many(30_000, |number| format!("block.D{number} = {{ type = 'DT', on = 'T' }}"));
    check(&dead_times).refused(&["more than 512 MiB of state"]);
}

#[test]
fn too_much_in_named_files_is_refused() {
    let sandbox = Sandbox::new();
    let block = |number| {
        format!(
            "block.F{number} = {{ type = 'FFB', on = 'T', language = 'st', program = '{}big.st' }}",
            "./".repeat(number)
        )
    };
    sandbox.write("big.st", " ".repeat(50 << 20)).write("p.toml", HEAD.to_owned() + &many(3, block));
    capped(&sandbox, &["check", "p.toml"]).refused(&["larger than 128 MiB", "256 KiB"]);
}

#[test]
fn what_is_nested_too_deep_is_refused() {
    check(&format!("x = {}", "[".repeat(100_000))).refused(&["nested too deep"]);
    check(&format!("x{} = 1", ".x".repeat(100_000))).refused(&["nested too deep"]);
    let source = format!("y := {}1{};", "(".repeat(50_000), ")".repeat(50_000));
    check(&format!("block.F = {{ type = 'FFB', on = 'T', language = 'st', outputs.y = 0, source = '{source}' }}"))
        .refused(&["nested more than 40 deep"]);
}

#[test]
fn too_long_a_scenario_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("p.toml", HEAD).write("s", "0 host kill\n".repeat(5_000_000));
    capped(&sandbox, &["sim", "p.toml", "--scenario", "s"]).refused(&["more than 1000000 steps"]);
    sandbox.write("s", many(201, |second| format!("{second}s apply p.toml")));
    capped(&sandbox, &["sim", "p.toml", "--scenario", "s"]).refused(&["s:201:", "more than 200 changes"]);
}
