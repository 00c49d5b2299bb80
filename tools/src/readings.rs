//! Named values of the running controller, each with whether it is the present one.

use std::time::{Duration, Instant};

use fieldloop_blocks::text::Problem;
use fieldloop_gateway::view;
use fieldloop_rt::Clock;
use fieldloop_rt::control::Connection;
use fieldloop_rt::image::{Image, Name, Observation, Origin};

/// How long to wait for a value that the controller has not yet read from its device.
const FIRST_VALUE: Duration = Duration::from_secs(30);

pub(crate) struct Reading {
    pub(crate) seen: Observation,
    pub(crate) value: String,
    /// For a block in a device: how long ago the host read it.
    pub(crate) age: Option<Duration>,
    /// Why the value is not the present one.
    pub(crate) doubt: Option<Problem>,
    /// Whether the doubt will pass by itself.
    awaited: bool,
}

pub(crate) fn resolve(image: &Image, names: &[String]) -> Result<Vec<Name>, Problem> {
    names.iter().flat_map(|names| names.split(',')).map(|name| image.resolve(name)).collect()
}

/// Follows a hot swap, and waits for the values that a live device has yet to give.
pub(crate) fn first(connection: &mut Connection, names: &[String]) -> Result<(Vec<Name>, Vec<Reading>), Problem> {
    let began = Instant::now();
    loop {
        connection.follow()?;
        let names = resolve(connection.image(), names)?;
        let readings = read(connection.image(), &names)?;
        if !readings.iter().any(|reading| reading.awaited) || began.elapsed() > FIRST_VALUE {
            return Ok((names, readings));
        }
        connection.wait(Duration::from_millis(5))?;
    }
}

pub(crate) fn read(image: &Image, names: &[Name]) -> Result<Vec<Reading>, Problem> {
    let observations = image.observe_all(&names.iter().map(|name| name.block).collect::<Vec<_>>())?;
    let now = image.clock().now();
    let reading = |(name, seen): (&Name, Observation)| {
        let doubt = view::doubt_of(image, name, seen.origin, now);
        let reachable = image.health(name.block.unit, now).is_advancing()
            && matches!(seen.origin, Origin::Device { live: true, .. });
        let awaited = reachable && doubt.is_some();
        let age = if let Origin::Device { read_at: Some(read_at), .. } = seen.origin {
            Some(now.saturating_sub(read_at))
        } else {
            None
        };
        Reading { value: seen.print(name.selector), seen, age, doubt, awaited }
    };
    Ok(names.iter().zip(observations).map(reading).collect())
}
