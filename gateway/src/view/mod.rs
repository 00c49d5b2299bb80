//! A controller as an operator sees it. These types are also the JSON of the commands and of the web API.

mod alarms;
mod block;
mod diagram;
mod doubt;
mod faceplate;
mod reading;
mod segment;
mod sequence;
mod survey;
mod timing;
mod why;

pub use alarms::{AlarmRow, Alarms, Shelf};
pub use block::{Modes, Summary};
pub(crate) use diagram::Diagram;
pub use diagram::Neighbours;
pub use doubt::doubt_of;
pub use faceplate::Faceplate;
pub use reading::{Grade, Reading};
pub use segment::{Segment, Station, stage_name};
pub use sequence::{Sequence, Step};
pub use survey::Survey;
pub use timing::{Bin, Timing};
pub use why::{Explanation, Finding, explain};
