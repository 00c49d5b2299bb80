//! Engineering units and their codes on the bus. Public manuals confirm only `%` and `m3`.

use crate::Text;

#[rustfmt::skip]
const CODES: &[(u16, &str)] = &[
    (1000, "K"), (1001, "degC"), (1002, "degF"), (1003, "degR"),
    (1010, "m"), (1012, "cm"), (1013, "mm"), (1018, "ft"), (1019, "in"),
    (1034, "m3"), (1038, "L"), (1048, "gal"),
    (1054, "s"), (1058, "min"), (1059, "h"),
    (1061, "m/s"), (1077, "Hz"), (1085, "rpm"),
    (1088, "kg"), (1092, "t"), (1094, "lb"), (1097, "kg/m3"),
    (1130, "Pa"), (1132, "MPa"), (1133, "kPa"), (1137, "bar"), (1138, "mbar"), (1140, "atm"), (1141, "psi"),
    (1148, "inH2O"), (1151, "mmH2O"),
    (1186, "W"), (1190, "kW"), (1209, "A"), (1211, "mA"), (1240, "V"), (1243, "mV"), (1281, "ohm"),
    (1322, "kg/s"), (1323, "kg/min"), (1324, "kg/h"), (1328, "t/h"),
    (1342, "%"),
    (1347, "m3/s"), (1349, "m3/h"), (1351, "L/s"), (1352, "L/min"), (1353, "L/h"), (1363, "gal/min"),
    (1422, "pH"), (1423, "ppm"),
];

/// Those in which letter case tells one unit from another, as milli from mega.
const CASE_MATTERS: [&str; 12] = ["K", "m", "s", "h", "t", "W", "A", "V", "mm", "MPa", "mA", "mV"];

/// A unit as the list has it, if it is there in another spelling.
pub(crate) fn usual_spelling(unit: &str) -> String {
    let signs = [("°", "deg"), ("º", "deg"), ("˚", "deg"), ("℃", "degC"), ("℉", "degF"), ("³", "3"), ("₂", "2")];
    let unit = signs
        .iter()
        .fold(unit.replace(['\u{3A9}', '\u{2126}'], "ohm"), |unit, (sign, letters)| unit.replace(sign, letters));
    let letters = unit.replace(' ', "");
    let mut known = CODES.iter().map(|(_, name)| *name).filter(|name| !CASE_MATTERS.contains(name));
    known.find(|name| name.eq_ignore_ascii_case(&letters)).map_or(unit, str::to_owned)
}

/// The code of a unit; 0 for none, and for one that has no code.
pub(crate) fn code(unit: &str) -> u16 {
    CODES.iter().find(|(_, name)| *name == unit).map_or(0, |(code, _)| *code)
}

/// The unit with this code; empty if there is none.
pub(crate) fn from_code(code: u16) -> Text {
    CODES.iter().find(|(known, _)| *known == code).and_then(|(_, name)| Text::new(name)).unwrap_or_default()
}

/// Whether a field device can be told this unit. On the host any short text will do.
pub fn has_unit_code(unit: &str) -> bool {
    code(unit) != 0
}
