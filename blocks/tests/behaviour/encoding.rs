//! Blocks in snapshots and on the bus.

use std::sync::atomic::AtomicU64;

use fieldloop_blocks::snapshot::Part;
use fieldloop_blocks::{BlockType, Class, Mode, Refusal};

use crate::rig::Rig;

/// A block of each type whose settings all differ, in numbers that an `f32` holds exactly.
fn distinctive() -> impl Iterator<Item = (Rig, Rig)> {
    BlockType::ALL.iter().map(|block_type| {
        let mut rig = Rig::new(block_type.name, "MODE_BLK = OOS; TAG_DESC = Rührkessel 3");
        for parameter in block_type.parameters.iter().filter(|parameter| parameter.class == Class::Static) {
            let value = if parameter.is_scale() {
                format!("[-{}, 128, degC]", parameter.index)
            } else if parameter.is_array() {
                format!("{:?}", (0..parameter.members.len()).map(|element| 3 * element + 1).collect::<Vec<_>>())
            } else {
                parameter.index.to_string()
            };
            if let Ok(write) = rig.selector(parameter.name).parse(&value, None).as_ref()
                && parameter.name != "TAG_DESC"
            {
                _ = rig.block.write(write);
            }
        }
        let mode = if block_type.modes.contains(&Mode::Man) { "Man" } else { "Auto" };
        rig.set(&format!("MODE_BLK = {mode}")).sense(0.0, "uncertain").step();
        assert!(rig.number("ST_REV") >= 2.0);
        (rig, Rig::new(block_type.name, ""))
    })
}

#[test]
fn a_snapshot_carries_every_parameter() {
    for (original, mut copy) in distinctive() {
        for part in [Part::Dynamic, Part::Static] {
            let words: Vec<_> =
                (0..part.words(original.block.block_type())).map(|_| AtomicU64::new(u64::MAX)).collect();
            original.block.pack(part, &words);
            copy.block.unpack(part, &words.into_iter().map(AtomicU64::into_inner).collect::<Vec<_>>()).unwrap();
        }
        assert_eq!(copy.dump(), original.dump());
    }
}

#[test]
fn the_views_together_carry_every_parameter() {
    for (original, mut mirror) in distinctive().filter(|(original, _)| !original.block.block_type().needs_host()) {
        for view in 0..original.block.block_type().view_count() {
            let octets = original.block.encode_view(view).unwrap();
            let before = mirror.dump();
            assert_eq!((mirror.block.load_view(view, &octets[1..]), mirror.dump()), (None, before));
            mirror.block.load_view(view, &octets).unwrap();
        }
        for (copied, line) in mirror.dump().iter().zip(original.dump()) {
            let rounded = |line: &str| {
                line.split(' ')
                    .map(|word| word.parse().map_or(word.to_owned(), |number: f64| (number as f32).to_string()))
                    .collect::<String>()
            };
            assert_eq!(rounded(copied), rounded(&line));
        }
    }
}

#[test]
fn parameters_are_big_endian_with_the_status_first() {
    let rig = Rig::new("PID", "IN = 1.5; MODE_BLK = Cas; PV_SCALE = [0, 100, %]");
    let encoded = |index| rig.block.encode_parameter(index, None).unwrap().to_vec();
    assert_eq!(encoded(15), [0x80, 0x3F, 0xC0, 0, 0]);
    assert_eq!(encoded(5), [0x30, 0x01, 0xF9, 0x30], "a cascade target carries the Auto bit");
    assert_eq!(encoded(10), [0x42, 0xC8, 0, 0, 0, 0, 0, 0, 0x05, 0x3E, 2]);
}

#[test]
fn a_write_crosses_the_bus_whole_or_by_member() {
    let mut rig = Rig::new("PID", "MODE_BLK = OOS");
    for setting in
        ["SP = 12.5", "IN = 3 @ uncertain", "PV_SCALE = [0, 50]", "ALPHA = 0.05", "RESET = inf", "MODE_BLK = RCas"]
    {
        let write = rig.parse(setting);
        let (member, octets) = rig.block.encode_write(&write).unwrap();
        let decode = |octets| rig.block.block_type().decode_write(write.index, member, octets);
        assert_eq!(decode(&octets[1..]), Err(Refusal::WrongType));
        assert_eq!(rig.block.write(&decode(&octets).unwrap()), Ok(()), "{setting}");
    }
    rig.expect("SP = 12.5; IN.STATUS = uncertain; PV_SCALE = [0, 50]; RESET = inf; MODE_BLK.TARGET = RCas");
}
