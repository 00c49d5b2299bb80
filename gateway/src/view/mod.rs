//! A controller as an operator sees it. These types are also the JSON of the commands and of the web API.

mod alarms;
mod block;
mod diagram;
mod reading;
mod segment;
mod sequence;
mod survey;
mod timing;
mod why;

pub use alarms::{AlarmRow, Alarms, Shelf};
pub use block::{Faceplate, Modes, Summary, doubt_of};
pub(crate) use diagram::Diagram;
pub use diagram::Neighbours;
pub use reading::{Grade, Reading};
pub use segment::{Segment, Station, stage_name};
pub use sequence::{Sequence, Step};
pub use survey::Survey;
pub use timing::{Bin, Timing};
pub use why::{Explanation, Finding, explain};
