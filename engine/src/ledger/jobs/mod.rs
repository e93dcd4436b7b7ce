//! The jobs that a transition writes, to tell those outside of it.

mod event;
mod notification;
mod post;
mod status;

pub(crate) use event::RunEvent;
pub(crate) use notification::Notification;
pub(crate) use post::{GroupUpdate, Message, OUR_MARK, Post};
pub(crate) use status::{StatusPost, is_blocked, stage_state};
