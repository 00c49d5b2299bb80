//! Domains, and the parameters and views of every block type.

#![no_main]

#[expect(dead_code, reason = "each target checks some of the laws")]
#[path = "../../h1/tests/protocol/laws.rs"]
mod laws;

use fieldloop_blocks::BlockType;

fn parameters(block_type: &BlockType, index: u8, value: &[u8]) {
    let mut mirror = block_type.instantiate();
    mirror.load_view(index, value);
    mirror.load_alert(index, value);
    mirror.load_parameter(index, &mut &*value);
    mirror.rebase_time_stamps(|_| true, std::time::Duration::from_secs(1));
    assert!((1..=4).all(|view| mirror.encode_numbered_view(view).is_some()));
    if let Ok(write) = block_type.decode_write(index, None, value) {
        _ = block_type.instantiate().write(&write);
    }
    if let Ok(block) = block_type.with_settings(&[(index, value.to_vec())]) {
        let settings = |block: &fieldloop_blocks::Block| block.settings(|given| given == index);
        assert_eq!(block_type.with_settings(&settings(&block)).map(|again| settings(&again)), Ok(settings(&block)));
    }
}

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    laws::domains(octets);
    if let [kind, index, value @ ..] = octets
        && let Some(block_type) =
            BlockType::ALL.iter().chain(&[BlockType::RESOURCE, BlockType::TRANSDUCER]).nth((*kind).into())
        && !block_type.needs_host()
    {
        parameters(block_type, *index, value);
    }
});
