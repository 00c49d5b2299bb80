//! The image, as a tool gets it: a sound one, with stretches overwritten. Whatever opens can be looked at in every way.
//!
//! An input is a list of patches: three octets that say where, one that says how long, and the octets.

#![no_main]

use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::sync::LazyLock;
use std::time::Duration;

use fieldloop_gateway::view;
use fieldloop_rt::Shelved;
use fieldloop_rt::image::Image;
use fieldloop_schedules::Source;
use fieldloop_sim::Simulation;
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};

const NOW: Duration = Duration::from_secs(20);

/// With the offsets of its words that are not zero, which are where a patch is likely to matter.
static SOUND: LazyLock<(Vec<u8>, Vec<usize>)> = LazyLock::new(|| {
    let source = Source::new("plant.toml", include_str!("../../examples/feedforward.toml"));
    let mut simulation = Simulation::new(&fieldloop_schedules::load(&source).unwrap().0).unwrap();
    simulation.run_through(NOW);
    let file = File::from(simulation.image().as_fd().try_clone_to_owned().unwrap());
    let mut octets = vec![0; file.metadata().unwrap().len() as usize];
    file.read_exact_at(&mut octets, 0).unwrap();
    let places = (0..octets.len()).filter(|offset| octets[offset / 8 * 8..][..8] != [0; 8]).collect();
    (octets, places)
});

libfuzzer_sys::fuzz_target!(|patches: &[u8]| {
    let (mut octets, mut rest) = (SOUND.0.clone(), patches);
    while let Some((&[low, middle, high, length], later)) = rest.split_first_chunk() {
        let offset = SOUND.1[u32::from_le_bytes([low, middle, high, 0]) as usize % SOUND.1.len()];
        let patch;
        (patch, rest) = later.split_at(later.len().min(usize::from(length % 8) + 1));
        octets[offset..].iter_mut().zip(patch).for_each(|(octet, new)| *octet = *new);
        octets.truncate(if length == u8::MAX { offset } else { usize::MAX });
        if length == u8::MAX {
            break;
        }
    }
    let mut file = File::from(memfd_create("image", MFdFlags::MFD_ALLOW_SEALING).unwrap());
    file.write_all(&octets).unwrap();
    fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK)).unwrap();
    let Ok(image) = Image::open(file) else { return };
    _ = (image.report(NOW), image.punctuality(), image.notices(), view::Neighbours::of(&image));
    (0..image.units().len()).for_each(|unit| _ = image.frames(unit, &mut Some(0)));
    let Ok(survey) = view::Survey::take(&image, &Shelved::default(), NOW, None) else { return };
    survey.troubles();
    for (block, _) in image.blocks() {
        _ = (view::Faceplate::of(&image, block, &survey, NOW), view::explain(&image, block, NOW));
    }
});
