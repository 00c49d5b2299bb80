//! How the standard, DeltaV and device manuals spell our options, choices, modes and statuses.

/// Words that manuals shorten or vary, each with the form in which both sides are compared. They are replaced in order.
#[rustfmt::skip]
const WORDS: &[(&str, &str)] = &[
    ("action", ""), ("activated", ""), ("automatic", "auto"), ("backward", "bkwd"), ("cascade", "cas"),
    ("communication", "comm"), ("configuration", "config"), ("demand", "dem"), ("down", "dn"), ("error", "err"),
    ("failure", "fault"), ("fail", "fault"), ("forward", "fwd"), ("indirect", "ind"), ("initialisation", "init"),
    ("initialization", "init"), ("initializing", "init"), ("limits", "lim"), ("manual", "man"), ("maximum", "max"),
    ("minimum", "min"), ("mode", ""), ("output", "out"), ("remote", "r"), ("square", "sq"), ("sqrroot", "sqroot"),
    ("state", "st"), ("target", "tgt"), ("tracks", "track"), ("unacknowledged", "unack"), ("unacked", "unack"),
    ("value", "val"),
];

/// What differs by more than that. Each holds only where our name is among those on offer.
#[rustfmt::skip]
const SYNONYMS: &[(&str, &[&str])] = &[
    ("OOS", &["O/S", "Out of Service"]),
    ("IMan", &["Initialization Manual"]),
    ("LO", &["Local Override"]),
    ("on", &["true", "enabled"]),
    ("off", &["false", "disabled"]),

    ("indirect_square_root", &["Square Root"]),
    ("uncertain_if_man", &["Uncertain if in Man"]),
    ("sp_pv_track_in_man", &["SP tracks PV in Man", "SP tracks PV if Man"]),
    ("sp_pv_track_in_lo", &["SP tracks PV in LO", "SP tracks PV if LO", "SP-PV Track in LO or IMan"]),
    ("sp_track_retained_target", &["SP Track retained target in Man or LO"]),
    ("target_to_man_if_fault_state", &["Target to Man if Fault State Act"]),
    ("use_pv_for_bkcal_out", &["PV for BKCAL_OUT"]),
    ("in_use_uncertain", &["IN uncertain"]),
    ("in_lo_use_uncertain", &["IN_LO uncertain"]),
    ("hot_backup", &["Hot Spare"]),
    ("square_root_flow", &["Root Flow"]),
    ("btu_flow", &["BTU"]),
    ("up_auto", &["Up, auto reset"]),
    ("up_demand", &["Up, on demand"]),
    ("down_auto", &["Down, auto reset"]),
    ("down_demand", &["Down, on demand"]),
    ("demand", &["On demand"]),
    ("periodic_and_demand", &["Periodic and on demand", "PER&DEM"]),

    ("good", &["Good NC", "Good Non-cascade"]),
    ("good_cascade", &["Good C"]),
    ("non_specific", &["OK"]),
    ("no_comm_last_value", &["No Comm LUV", "No Comm, with LUV", "No Comm, last value usable", "No Comm, with last usable value"]),
    ("no_comm_no_value", &["No Comm NUV", "No Comm, no LUV", "No Comm, no usable value", "No Comm, with no usable value"]),
    ("out_of_service", &["O/S", "OOS"]),
    ("substitute", &["Substitute/Manual Entry"]),
    ("conversion_not_accurate", &["Sensor Conversion not Accurate"]),
    ("range_violation", &["EU Range Violation", "Engineering Unit Range Violation"]),
    ("unacknowledged_advisory_alarm", &["Unacknowledged Advisory"]),
    ("unacknowledged_critical_alarm", &["Unacknowledged Critical"]),
    ("initialization_acknowledge", &["IA"]),
    ("initialization_request", &["IR"]),
    ("not_invited", &["NI"]),
    ("not_selected", &["NS"]),
    ("local_override", &["LO"]),
    ("fault_state_active", &["FSA"]),
    ("initiate_fault_state", &["IFS"]),
    ("not_limited", &["None"]),
    ("low_limited", &["Low"]),
    ("high_limited", &["High"]),
    ("constant", &["Constant Limited"]),
];

/// The form in which spellings are compared.
pub(super) fn plain(text: &str) -> String {
    let letters = text.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect();
    WORDS.iter().fold(letters, |text: String, (word, short)| text.replace(word, short))
}

/// The [`plain`] form of each spelling of one of our names.
pub(super) fn spellings(name: &str) -> impl Iterator<Item = String> {
    let synonyms = SYNONYMS.iter().filter(move |(ours, _)| *ours == name).flat_map(|(_, others)| *others);
    [name].into_iter().chain(synonyms.copied()).map(plain)
}

/// The position of the one name that `text` is a spelling of.
pub(crate) fn spelt<'a>(text: &str, names: impl IntoIterator<Item = &'a str>) -> Option<usize> {
    let text = plain(text);
    let is_meant = |(_, name): &(usize, &str)| !text.is_empty() && spellings(name).any(|spelling| spelling == text);
    let mut meant = names.into_iter().enumerate().filter(is_meant);
    meant.next().filter(|_| meant.next().is_none()).map(|(position, _)| position)
}
