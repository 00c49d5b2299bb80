//! What the manual takes from the code is as the code has it.

use crate::support::Sandbox;

#[test]
fn the_block_reference_is_up_to_date() {
    let generated = Sandbox::new().run(&["blocks", "--markdown"]).done();
    assert!(
        generated == include_str!("../docs/block-reference.md"),
        "docs/block-reference.md is stale; run `cargo run -q -- blocks --markdown > docs/block-reference.md`"
    );
}

#[test]
fn the_example_of_a_block_is_the_real_one() {
    assert!(include_str!("../docs/extending.md").contains(include_str!("../blocks/src/library/dead_time.rs")));
}
