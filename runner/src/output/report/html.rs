//! Pieces of HTML that every part of the page uses.

use taxiway_pipeline::StageId;

/// Text that stays text, in an element or an attribute.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// The `id` of a stage's heading.
pub fn anchor(id: StageId) -> String {
    format!("stage-{id}")
}

/// `inner` is HTML already.
pub fn link_to_stage(id: StageId, inner: &str) -> String {
    format!("<a href=\"#{}\">{inner}</a>", anchor(id))
}
