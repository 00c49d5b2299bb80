//! The journal.
pub(super) fn draw(
    _: &mut ratatui::Frame<'_>,
    _: ratatui::layout::Rect,
    _: &super::Scene<'_>,
    _: &mut super::style::Cursor,
) {
}
