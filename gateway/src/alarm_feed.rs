//! The changes of the alarm list, for the servers that send them as events.

use std::collections::{HashMap, HashSet};

use crate::view::{AlarmRow, Alarms};

/// What one receiver has been told.
#[derive(Debug, Default)]
pub struct AlarmFeed(HashMap<String, AlarmRow>);

impl AlarmFeed {
    /// Up to `most` alarms whose state is not what was last told; the others keep for the next call. One that has left
    /// the list comes as cleared and acknowledged.
    pub fn changes(&mut self, list: &Alarms, most: usize) -> Vec<AlarmRow> {
        let state = |row: &AlarmRow| (row.active, row.acknowledged, row.shelved);
        let changed = list.alarms.iter().filter(|row| self.0.get(&row.name).map(state) != Some(state(row)));
        let mut changes: Vec<_> = changed.take(most).cloned().collect();
        self.0.extend(changes.iter().map(|row| (row.name.clone(), row.clone())));
        let listed: HashSet<_> = list.alarms.iter().map(|row| &row.name).collect();
        let gone = self.0.extract_if(|name, _| !listed.contains(name)).take(most - changes.len());
        changes.extend(gone.map(|(_, row)| AlarmRow { active: false, acknowledged: true, age_s: 0.0, ..row }));
        changes
    }
}
