//! An organization controls who may do and see what, and proves it afterwards.

mod audit;
mod authorization;
mod console_access;
mod hidden_values;
mod redaction;
mod unmarked;
mod visibility;
