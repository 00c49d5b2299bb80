//! Whether what an image has of a block is its present state.

use std::time::Duration;

use fieldloop_blocks::Class;
use fieldloop_blocks::text::Problem;
use fieldloop_rt::image::{BlockId, Image, Name, Origin};

/// Why the image does not have the present values of a block, if it does not.
pub(super) fn doubt(image: &Image, block: BlockId, origin: Origin, now: Duration) -> Option<Problem> {
    let (unit, health) = (&image.units().get(block.unit)?.name, image.health(block.unit, now));
    let device = image.entry(block)?.device.as_deref().unwrap_or_default();
    Some(match origin {
        _ if !health.is_advancing() => Problem::new(format!("{unit} is {}", health.name()), "see `fieldloop status`"),
        Origin::Device { live: false, .. } => {
            Problem::new(format!("{device} is not on the bus"), "check its power and wiring")
        }
        Origin::Device { read_at: None, .. } => {
            Problem::new(format!("{device} has not been read yet"), "try again in a moment")
        }
        Origin::Device { .. } | Origin::Host => return None,
    })
}

/// The same for one value: a device's settings are read later than its other values.
pub fn doubt_of(image: &Image, name: &Name, origin: Origin, now: Duration) -> Option<Problem> {
    let origin = match origin {
        Origin::Device { live, settings_read: false, .. }
            if name.selector.parameter.class == Class::Static || name.selector.parameter.is_of_program() =>
        {
            Origin::Device { live, read_at: None, settings_read: false }
        }
        _ => origin,
    };
    doubt(image, name.block, origin, now)
}
