//! What the tests share.

mod machine;
mod sandbox;
mod virtual_plant;

pub(crate) use machine::{Audit, Machine};
pub(crate) use sandbox::{Background, Outcome, Sandbox, eventually, may_be_real_time};
pub(crate) use virtual_plant::{VirtualPlant, downloads, findings, plan, shown};

pub(crate) const FEEDFORWARD: &str = include_str!("../../examples/feedforward.toml");
pub(crate) const WOOD_BERRY: &str = include_str!("../../examples/wood-berry/plant.toml");

/// The path of a file in the repository.
pub(crate) fn repository(path: &str) -> String {
    format!("{}/../{path}", env!("CARGO_MANIFEST_DIR"))
}

/// The path of a file in `examples/`.
pub(crate) fn example(name: &str) -> String {
    repository(&format!("examples/{name}"))
}

/// `text` with its one `old` replaced, so that a change to an example cannot silently void a test.
pub(crate) fn edit(text: &str, old: &str, new: &str) -> String {
    assert_eq!(text.matches(old).count(), 1, "`{old}` must occur exactly once");
    text.replace(old, new)
}

/// A variant of the feedforward example, with its PID taken from the valve's device to `site`.
pub(crate) fn move_pid(text: &str, site: &str) -> String {
    edit(text, "type = \"PID\"\non = \"DIY_301\"", &format!("type = \"PID\"\non = \"{site}\""))
}

pub(crate) fn with_pid_on(site: &str) -> String {
    move_pid(FEEDFORWARD, site)
}

/// The cells of a trace, without its heading.
pub(crate) fn rows(trace: &str) -> Vec<Vec<&str>> {
    trace.lines().skip(1).map(|line| line.split(',').collect()).collect()
}

/// AI → PID → AO on a task, with `pid` and `ao` added to those blocks. The measurement is `mem.1`, the valve `mem.2`.
pub(crate) fn host_loop(period: &str, pid: &str, ao: &str) -> String {
    format!(
        r#"format = 1
        [task.T]
        period = "{period}"
        [io.mem]
        driver = "memory"
        [block.AI1]
        type = "AI"
        on = "T"
        CHANNEL = "mem.1"
        [block.PID1]
        type = "PID"
        on = "T"
        IN = "AI1.OUT"
        BKCAL_IN = "AO1.BKCAL_OUT"
        {pid}
        [block.AO1]
        type = "AO"
        on = "T"
        CHANNEL = "mem.2"
        CAS_IN = "PID1.OUT"
        {ao}
        "#
    )
}
